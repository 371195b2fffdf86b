"""`central`: the baseline, in which one region is sent the whole grid."""
