#!/bin/sh
# Prints running, success or failed for the PBS job "$1". Needs the server's job history.
record=$(qstat -x -f "$1") || { echo failed; exit 0; }
case "$record" in
  *"job_state = F"*"Exit_status = 0"*) echo success ;;
  *"job_state = F"*) echo failed ;;
  *) echo running ;;
esac
