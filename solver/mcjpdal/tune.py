P = dict(nf=1, nw=2, na=0)
