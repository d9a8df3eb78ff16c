"""From a micrograph to the properties of its material, each with an interval."""
