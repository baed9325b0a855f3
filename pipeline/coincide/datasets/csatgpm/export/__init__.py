"""The published layouts of 2B.CSATGPM and 2B.CSATTRMM."""
