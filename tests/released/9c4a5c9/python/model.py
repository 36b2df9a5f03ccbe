def rod(a, b):
    return a + b
