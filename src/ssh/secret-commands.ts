// `password_command` and `otp_command`: a login's secrets from the user's own password manager.

import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { abortable, Semaphore, sleep, withTimeout } from '../base/async';
import { Failure, reason } from '../base/errors';
import type { HostSettings } from '../storage/preferences';
import { endWithDescendants } from '../system/processes';
import { shellCommand } from '../system/shell';
import type { Attempt } from './connection';
import type { Prompter, SecretKind } from './prompter';

/** It may be waiting for a person to unlock a vault. */
const COMMAND_SECONDS = 100;
const MAX_OUTPUT_BYTES = 64 * 1024;
const LAST_OUTPUT_MILLISECONDS = 200;
/** A time-based code changes every 30 seconds. */
const NEXT_CODE_TRIES = 16;
const NEXT_CODE_MILLISECONDS = 2000;
const SETTINGS = { password: 'password_command', code: 'otp_command' } as const;

/** Many logins at once would otherwise open as many unlocking dialogs. */
const oneAtATime = new Semaphore(1);
/** By command: a digest of the last code that it gave. */
const lastCodes = new Map<string, string>();

/** The first line that a command prints. */
async function runCommand(
  command: string,
  { host, environment }: Attempt,
  signal: AbortSignal,
): Promise<string> {
  signal.throwIfAborted();
  const { variables, folder, sharesTerminal } = environment;
  const { user, hostName, port } = host.options;
  const env = {
    ...variables,
    // gpg would put its own question on top of the deck.
    GPG_TTY: sharesTerminal ? variables.GPG_TTY : undefined,
    ...{ SSHDECK_HOST: host.destination.host, SSHDECK_HOSTNAME: hostName },
    ...{ SSHDECK_USER: user, SSHDECK_PORT: `${port}` },
  };
  const child = spawn(
    ...shellCommand(command, { folder, env, isDetached: !sharesTerminal, stdio: ['ignore', 'pipe', 'pipe'] }),
  ) as ChildProcessWithoutNullStreams;
  let complaint = '';
  let output = Buffer.alloc(0);
  child.stdout.on('data', (chunk: Buffer) => {
    output = Buffer.concat([output, chunk]).subarray(0, MAX_OUTPUT_BYTES);
  });
  child.stderr.on('data', (chunk: Buffer) => {
    complaint = `${complaint}${chunk}`.slice(-500);
  });
  // An agent that the command starts may keep its streams open.
  const exited = once(child, 'exit').then((outcome) => sleep(LAST_OUTPUT_MILLISECONDS).then(() => outcome));
  const finishing = Promise.race([once(child, 'close'), exited]);
  const late = (): Error => new Failure(`it did not finish in ${COMMAND_SECONDS} s`);
  try {
    const [status] = await abortable(withTimeout(COMMAND_SECONDS * 1000, finishing, late), signal);
    const [line] = output.toString().split(/\r?\n/);
    if (status !== 0)
      throw new Failure(complaint.trim().split('\n').at(-1) || `it ended with status ${status}`);
    if (!line) throw new Failure('it printed nothing');
    return line;
  } finally {
    if (child.pid && child.exitCode === null && child.signalCode === null) endWithDescendants(child.pid);
    child.stdout.destroy();
    child.stderr.destroy();
  }
}

/** For one login. Each command is tried once, and after that a question goes to the person. */
class SecretCommands {
  private readonly tried = new Set<SecretKind>();
  /** A server may turn down a code that an earlier login has used. That is worth one more try, with the next code. */
  private code: 'new' | 'repeated' | 'refused' = 'new';

  constructor(
    private readonly attempt: Attempt,
    private readonly commands: Record<SecretKind, string | undefined>,
  ) {}

  has(kind: SecretKind): boolean {
    return !!this.commands[kind] && (!this.tried.has(kind) || this.code === 'repeated');
  }

  /** Undefined if it has no answer. */
  async answer(kind: SecretKind, signal: AbortSignal): Promise<string | undefined> {
    const command = this.commands[kind];
    if (!command || !this.has(kind)) return undefined;
    if (this.tried.has(kind)) {
      this.tried.clear();
      this.code = 'refused';
    }
    this.tried.add(kind);
    this.attempt.environment.log(`running ${SETTINGS[kind]}`);
    try {
      return await (kind === 'code' ? this.nextCode(command, signal) : this.run(command, signal));
    } catch (error) {
      signal.throwIfAborted();
      return this.warn(`${SETTINGS[kind]} failed: ${reason(error)}`);
    }
  }

  private async nextCode(command: string, signal: AbortSignal): Promise<string> {
    for (let tries = 1; ; tries++) {
      const code = await this.run(command, signal);
      const digest = createHash('sha256').update(code).digest('hex');
      const isRepeated = lastCodes.get(command) === digest;
      lastCodes.set(command, digest);
      if (isRepeated && this.code === 'new') this.code = 'repeated';
      if (!isRepeated || this.code !== 'refused') return code;
      if (tries === NEXT_CODE_TRIES) throw new Failure('it keeps giving the code that was refused');
      await sleep(NEXT_CODE_MILLISECONDS, signal);
    }
  }

  private run(command: string, signal: AbortSignal): Promise<string> {
    return oneAtATime.run(() => runCommand(command, this.attempt, signal));
  }

  private warn(text: string): undefined {
    const { host, prompter } = this.attempt;
    return void prompter.tell({ kind: 'warning', host: host.name, text });
  }
}

/** A question has a `secret` only once the host's key has been accepted, so no command runs before that. */
export function withSecretCommands(
  attempt: Attempt,
  { passwordCommand, otpCommand }: HostSettings,
): Prompter {
  const { prompter } = attempt;
  const commands = new SecretCommands(attempt, { password: passwordCommand, code: otpCommand });
  return {
    ...prompter,
    knows: (kind) => commands.has(kind),
    ask: async (question, signal) =>
      (question.secret && (await commands.answer(question.secret, signal))) ?? prompter.ask(question, signal),
  };
}
