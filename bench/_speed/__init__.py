"""``rakeloc bench``: the kernels' speed, beside plain versions, peers and the machine's peak."""
