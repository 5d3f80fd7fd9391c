#!/bin/bash
# Stands in for the commands of Slurm, PBS and LSF, by the name that it is called under.
# Its state is in the folder above its own: a file in jobs/ for each job, with "ID STATE NAME", and switches:
#   down   every command fails          full   submissions are refused
#   hold   jobs wait and never start    mute   a submission is taken, but answers that it timed out
#   fault  holds the error with which submissions fail
state=${0%/*}/.. name=${0##*/}
echo "$EPOCHREALTIME $name $*" >>"$state/commands"
refuse() { echo "$name: error: $1" >&2; exit 1; }
set_state() { echo "$1 $2 $3" >"$state/new.$1" && mv "$state/new.$1" "$state/jobs/$1"; }
listed() { cat "$state"/jobs/* 2>/dev/null; }
[ -e "$state/down" ] && refuse "Unable to contact slurm controller (connect failure)"

case $name in
sbatch | qsub | bsub)
    [ -e "$state/fault" ] && refuse "$(<"$state/fault")"
    [ -e "$state/full" ] && refuse "QOSMaxSubmitJobPerUserLimit"
    [ "$1" = --test-only ] && exit
    [[ $* =~ saea-[0-9a-f]+ ]]
    tag=${BASH_REMATCH[0]} id=$$
    echo "$id PENDING $tag" >"$state/jobs/$id"
    if [ ! -e "$state/hold" ]; then
        {
            sh job.sh >>job.log 2>&1 &
            echo $! >"$state/pid.$id"
            set_state $id RUNNING "$tag"
            wait $! && ending=COMPLETED || ending=FAILED
            grep -q RUNNING "$state/jobs/$id" && set_state $id $ending "$tag"
        } >/dev/null 2>&1 &
    fi
    [ -e "$state/mute" ] && rm "$state/mute" && refuse "Socket timed out on send/recv operation"
    case $name in
    sbatch) echo $id ;;
    qsub) echo "$id.server" ;;
    bsub) echo "Job <$id> is submitted to default queue <normal>." ;;
    esac
    ;;
squeue) listed || true ;;
qstat)
    printf 'server:\nJob ID  Username Queue Jobname SessID NDS TSK Memory Time S Time\n'
    listed | awk '/PENDING|RUNNING/ { print $1 ".server me workq " $3 " -- 1 1 -- 01:00 R 00:00" }'
    ;;
bjobs) listed | grep -E 'PENDING|RUNNING' || refuse "No unfinished job found" ;;
scancel | qdel | bkill)
    for id; do
        read -r _ _ tag <"$state/jobs/$id"
        set_state "$id" "${ENDING:-CANCELLED}" "$tag"
        [ ! -e "$state/pid.$id" ] || kill "$(<"$state/pid.$id")"
    done
    ;;
esac
