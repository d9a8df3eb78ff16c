"""What every part uses: checks and wording, units, the machine, and one run of a job."""
