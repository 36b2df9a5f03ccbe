BEGIN {
    print "first step"; for (k = 0; k < 6; k++) printf "%d %.17g\n", k, a + b - k
    print "\nnode v w"; for (k = 0; k < 6; k++) printf "%d %.17g %.17g\n", k, a * k, b * k
}
