"""What is believed of the images: priors, their weights, and the motion that ties frames."""
