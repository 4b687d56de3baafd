P = dict(nf=0.5, nw=1.5, na=1)
