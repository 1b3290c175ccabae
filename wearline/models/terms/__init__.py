"""The terms of a model of ratings. Each owns its parameters, priors, findings and forecasts."""
