#!/bin/dash
# Runs one program in the guest, with its output on the console and in a file.
mkfifo /job/output
tee /out/output </job/output &
copier=$!
{
    sh /job/program
    echo $? >/out/code
} >/job/output 2>&1

# The copier ends once nothing holds the pipe, and a job that the program left behind may.
while kill -0 "$copier" 2>/dev/null; do
    for process in /proc/[0-9]*; do
        case ${process#/proc/} in
            1 | "$$" | "$copier") ;;
            *) kill -KILL "${process#/proc/}" 2>/dev/null ;;
        esac
    done
    sleep 0.01
done
