// One session on a shared master, run by an ssh client of its own.

import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, fstatSync, openSync, readSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { sleep } from '../../base/async';
import { privateFolder, type Variables } from '../../system/paths';
import { type Channel, commandAsText, type SessionSetup } from '../channels/channel';
import { channelOver } from '../channels/stream-channel';
import { OpenRefused } from '../channels/wire-channel';
import { quoteArgument } from '../config/syntax';
import type { Environment } from '../environment';
import { clientArguments } from './arguments';

const MAX_POLL_MILLISECONDS = 20;

export interface SessionProcess {
  channel: Channel;
  /**
   * The remote program's exit status, or undefined if ssh received none. The caller must then close the
   * channel.
   */
  status: Promise<number | undefined>;
}

function sessionArguments({ program, variables, forwardAgent }: SessionSetup, own: Variables): string[] {
  // Name only the variables that come from our environment, as SendEnv. The master sends the SetEnv values
  // from its own config, and does not take them from a client.
  const sent = Object.keys(variables).filter((name) => own[name] === variables[name]);
  const names = sent.flatMap((name) => ['-o', `SendEnv ${quoteArgument(name)}`]);
  return [
    '-T',
    '-e',
    'none',
    forwardAgent ? '-A' : '-a',
    ...names,
    ...(program.kind === 'subsystem' ? ['-s'] : []),
    '--',
    'master',
    ...(program.kind === 'shell' ? [] : [commandAsText(program.name)]),
  ];
}

/** Resolves once the server has opened the session. Rejects with `OpenRefused` if it refuses. */
export async function startSessionProcess(
  socket: string,
  setup: SessionSetup,
  { paths, variables }: Environment,
  onHeard: () => void,
): Promise<SessionProcess> {
  // The client's stderr carries the remote program's, so the client's own log goes to a file.
  const path = join(privateFolder(paths.runtime), `log${randomBytes(6).toString('hex')}`);
  const log = openSync(path, 'wx+', 0o600);
  const readLog = (): string => {
    const bytes = Buffer.alloc(fstatSync(log).size);
    return bytes.toString('latin1', 0, readSync(log, bytes, 0, bytes.length, 0));
  };
  const args = [
    ...clientArguments(socket),
    '-E',
    path,
    '-o',
    'LogLevel DEBUG2',
    ...sessionArguments(setup, variables),
  ];
  const child = spawn('ssh', args, { env: variables, detached: true });
  const { stdin: input, stdout: output, stderr: errors } = child;
  const close = (): void => {
    child.kill();
    for (const stream of [input, output, errors]) stream.destroy();
  };
  const channel = channelOver({ input, output, errors, close });
  output.on('data', onHeard);
  let finalLog: string | undefined;
  const ended = once(child, 'close').finally(() => {
    finalLog = readLog();
    closeSync(log);
  });
  const status = ended.then(([code]) =>
    finalLog?.includes('Received exit status from master') ? Number(code) : undefined,
  );
  try {
    for (let wait = 1; !(finalLog ?? readLog()).includes('master session id: '); wait++) {
      if (finalLog !== undefined) throw new OpenRefused();
      await Promise.race([status, sleep(Math.min(wait, MAX_POLL_MILLISECONDS))]);
    }
    return { channel, status };
  } finally {
    rmSync(path, { force: true });
  }
}
