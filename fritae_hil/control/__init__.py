"""Pure numerics: records, fractional approximation, controller forms and biquads."""
