"""The linear mixed model that the Gaussian families are written in.

    direct = fixed + shared effects + area effects + row effects + sampling error

Given the fixed coefficients and the shared effects, areas are independent. A family chooses the
parts; the scaling, the priors and the algebra are the same for all.
"""
