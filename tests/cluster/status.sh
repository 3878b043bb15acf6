#!/bin/sh
# The status command of the cluster-generic profile, for the SLURM job "$1".
case "$(squeue --noheader --states all --format %T --jobs "$1")" in
  COMPLETED) echo success ;;
  PENDING | CONFIGURING | RUNNING | COMPLETING) echo running ;;
  *) echo failed ;;
esac
