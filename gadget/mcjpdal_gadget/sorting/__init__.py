"""From readouts in any order to one k-t series per slice, contrast and set."""
