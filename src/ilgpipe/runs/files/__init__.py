"""The files of a run that users read: tables, run.json and meshes."""
