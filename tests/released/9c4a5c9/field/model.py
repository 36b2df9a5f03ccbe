def rod(a, soil):
    return a + soil[0]
