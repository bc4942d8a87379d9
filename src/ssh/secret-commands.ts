// Runs `password_command` and `otp_command`, which get a login's secrets from the user's password manager.

import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { abortable, Semaphore, sleep, withTimeout } from '../base/async';
import { Failure, reason } from '../base/errors';
import type { HostSettings } from '../storage/preferences';
import { endWithDescendants } from '../system/processes';
import { shellCommand } from '../system/shell';
import type { ConnectAttempt } from './connection';
import type { Prompter, SecretKind } from './prompter';

/** The timeout is long because the command may be waiting for the user to unlock a vault. */
const COMMAND_SECONDS = 100;
const MAX_OUTPUT_BYTES = 64 * 1024;
const LAST_OUTPUT_MILLISECONDS = 200;
/** Enough tries to outlast a time-based code, which changes every 30 seconds. */
const NEXT_CODE_TRIES = 16;
const NEXT_CODE_MILLISECONDS = 2000;
const SETTINGS = { password: 'password_command', code: 'otp_command' } as const;

/** Runs one command at a time, or many simultaneous logins would each open an unlock dialog. */
const oneAtATime = new Semaphore(1);
/** For each command, the hash of the last code that it printed. */
const lastCodes = new Map<string, string>();

/** Runs a command, and resolves to the first line that it prints. */
async function runCommand(
  command: string,
  { host, environment }: ConnectAttempt,
  signal: AbortSignal,
): Promise<string> {
  signal.throwIfAborted();
  const { variables, folder, sharesTerminal } = environment;
  const { user, hostName, port } = host.options;
  const env = {
    ...variables,
    // Unset GPG_TTY under the deck, or gpg would draw its prompt over it.
    GPG_TTY: sharesTerminal ? variables.GPG_TTY : undefined,
    SSHDECK_HOST: host.destination.host,
    SSHDECK_HOSTNAME: hostName,
    SSHDECK_USER: user,
    SSHDECK_PORT: `${port}`,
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
  // Do not rely on 'close': an agent that the command starts may keep the pipes open.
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

/** The secret commands of one login. Each is tried once, and after that the user is asked. */
class SecretCommands {
  private readonly tried = new Set<SecretKind>();
  /**
   * Whether the one-time code is `new`, `repeated` from an earlier login, or repeated and then `refused`. A
   * server may reject a code only because it has been used, so after that refusal we wait for the next code
   * and try once more.
   */
  private code: 'new' | 'repeated' | 'refused' = 'new';

  constructor(
    private readonly attempt: ConnectAttempt,
    private readonly commands: Record<SecretKind, string | undefined>,
  ) {}

  has(kind: SecretKind): boolean {
    return !!this.commands[kind] && (!this.tried.has(kind) || this.code === 'repeated');
  }

  /** Resolves to undefined if there is no command, it has been tried already, or it fails. */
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
      this.warn(`${SETTINGS[kind]} failed: ${reason(error)}`);
      return undefined;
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

  private warn(text: string): void {
    const { host, prompter } = this.attempt;
    prompter.tell({ kind: 'warning', host: host.name, text });
  }
}

/**
 * Wraps the prompter so that the commands answer first. A question has a `secret` only once the host key is
 * accepted, so no command runs before that.
 */
export function withSecretCommands(
  attempt: ConnectAttempt,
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
