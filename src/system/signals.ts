import { constants } from 'node:os';

/** Signals that Windows lacks, with their numbers on Linux. */
const ELSEWHERE: Record<string, number> = { SIGUSR1: 10, SIGUSR2: 12, SIGPIPE: 13, SIGALRM: 14 };

/** The number of a signal such as `SIGTERM`, or 0 if the name is unknown. */
export const numberOfSignal = (name = ''): number =>
  constants.signals[name as NodeJS.Signals] ?? ELSEWHERE[name] ?? 0;
