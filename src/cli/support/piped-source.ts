// Detects and opens a pipe as the source of a put, as in `put -`.

import { createReadStream, existsSync, statSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { UsageError } from '../../base/errors';
import type { JobSpec } from '../../files/job';
import type { InputPipe } from '../../files/local/pipes';
import { say } from './output';
import type { TransferFlags } from './run-job';
import { standardInput } from './standard-streams';

/** Standard input, and what a shell gives for `<(command)`. */
const DESCRIPTOR = /^\/(dev\/stdin|(dev|proc\/self)\/fd\/\d+)$/;

function isPipe(path: string): boolean {
  if (path === '-') return !existsSync(path);
  // With `< file`, the descriptor is a regular file, which can be resumed like any other.
  return DESCRIPTOR.test(path) && !statSync(path, { throwIfNoEntry: false })?.isFile();
}

/** Returns a function that opens the pipe among the sources, or undefined if they are all files. */
export function pipeAmong(sources: string[], flags: TransferFlags): (() => Readable) | undefined {
  const path = sources.find(isPipe);
  if (sources.includes('-') && path !== '-')
    say('sending the file called "-"; to send stdin, name /dev/stdin');
  if (path === undefined) return undefined;
  if (sources.length > 1) throw new UsageError(`${path} is a pipe, and has to be the only source`);
  if (flags.verify) throw new UsageError('--verify has to read the source again, and a pipe cannot be');
  if (flags.exclude) throw new UsageError('a pipe has nothing to exclude');
  if (!/^(-|.*\/(stdin|0))$/.test(path)) return () => createReadStream(path);
  return standardInput;
}

export const specFor = ({
  path,
}: InputPipe): Pick<JobSpec, 'sources' | 'placing' | 'recursive' | 'preserve'> => ({
  sources: [path],
  placing: 'as',
  recursive: false,
  preserve: false,
});
