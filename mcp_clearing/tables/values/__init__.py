"""Values as analysts write them: units, times, and labels of periods."""
