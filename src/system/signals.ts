import { constants } from 'node:os';

/** Windows lacks these. The numbers are Linux's. */
const ELSEWHERE: Record<string, number> = { SIGUSR1: 10, SIGUSR2: 12, SIGPIPE: 13, SIGALRM: 14 };

/** 0 for a name that is not known. */
export const numberOfSignal = (name = ''): number =>
  constants.signals[name as NodeJS.Signals] ?? ELSEWHERE[name] ?? 0;
