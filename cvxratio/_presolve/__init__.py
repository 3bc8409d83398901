"""The modelling rule: curvature, signs, exact rewrites, and the sentences that refuse a model."""
