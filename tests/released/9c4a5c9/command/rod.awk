{ printf "%.17g\n", $1 + $2 }
