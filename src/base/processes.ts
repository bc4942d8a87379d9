import { readFileSync } from 'node:fs';
import { errorCode } from './errors';

/** The fields of /proc/PID/stat that follow the program's name. Empty where there is no /proc. */
function statusOf(pid: number): string[] {
  try {
    const text = readFileSync(`/proc/${pid}/stat`, 'latin1');
    return text.slice(text.lastIndexOf(')') + 2).split(' ');
  } catch {
    return [];
  }
}

export function isRunning(pid: number): boolean {
  try {
    // A killed process still answers to its id until its parent has waited for it.
    return process.kill(pid, 0) && statusOf(pid)[0] !== 'Z';
  } catch (error) {
    return errorCode(error) === 'EPERM';
  }
}

/** Tells a process from a later one that was given its id. It is `0` where the system does not say. */
export const startTimeOf = (pid: number): string => statusOf(pid)[19] ?? '0';
