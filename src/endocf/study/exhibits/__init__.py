"""Tables, figures and in-text numbers. They read result files and estimate nothing."""
