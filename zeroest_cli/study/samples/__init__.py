"""Who the samples are: their IDs, sexes, relatives and kind of breeding."""
