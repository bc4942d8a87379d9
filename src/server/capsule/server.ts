import { delimiter, isAbsolute, join } from 'node:path';
import type { ServerChannel, Session } from 'ssh2';
import { abortable, Canceller, withTimeout } from '../../base/async';
import { Failure, ignore, reason, toError } from '../../base/errors';
import { splitArguments } from '../../ssh/config/syntax';
import { formatPublicKey } from '../../ssh/keys/public-key';
import { findProgram, USUAL_FOLDERS } from '../../system/programs';
import { finish } from '../sftp-service';
import { type Guest, onSessions, type RunningServer, type ServerOptions, startServer } from '../ssh-server';
import { type BuiltinCall, builtinFor } from './builtins';
import type { CapsuleFolder } from './folder';
import { runProgram } from './program';

const LIMITS = { idleSeconds: 10, silenceSeconds: 30, commandSeconds: 3600 };
const MAX_COMMAND_BYTES = 4096;
const NOT_FOUND = 127;
/** The server's own PATH without its relative entries, plus the usual folders. */
const SYSTEM_PATH = [
  ...new Set([...(process.env.PATH ?? '').split(delimiter).filter(isAbsolute), ...USUAL_FOLDERS]),
];
/** TZ and LANG can name files, so a value may not start with a slash or contain `..`. */
const PLAIN_VALUE = /^(?!.*\.\.)[\w:][\w.:+,@/-]{0,254}$/;

export interface CapsuleOptions extends Pick<ServerOptions, 'hostKey' | 'at' | 'admitsKeyless'> {
  /** The first capsule is also the default, for host names that none of them lists. */
  capsules: [CapsuleFolder, ...CapsuleFolder[]];
  admits?: ServerOptions['admits'];
  limits?: typeof LIMITS;
  onRequest?(request: { host: string; command: string; status: number }): void;
}

class Visit {
  private readonly variables: Record<string, string> = {};
  private readonly over = new Canceller();

  constructor(
    private readonly guest: Guest,
    private readonly options: CapsuleOptions,
    session: Session,
    onBusy: (work: Promise<void>) => void,
  ) {
    session.on('env', (accept, refuse, { key, val }) => {
      if (!['HOST', 'LANG', 'TZ'].includes(key) || !PLAIN_VALUE.test(val) || /^:\//.test(val)) {
        refuse?.();
        return;
      }
      this.variables[key] = val;
      accept?.();
    });
    const serve = (channel: ServerChannel | undefined, command: string): void => {
      if (channel) onBusy(this.serve(channel.on('error', ignore), command));
    };
    session.on('shell', (accept) => serve(accept(), ''));
    session.on('exec', (accept, _refuse, { command }) => serve(accept(), command));
    session.once('close', () => this.over.abort());
  }

  private async serve(channel: ServerChannel, command: string): Promise<void> {
    channel.stderr.on('error', ignore);
    channel.once('close', () => this.over.abort());
    const sent = new Promise((resolve) => channel.once('finish', resolve).once('close', resolve));
    const status = await this.run(channel, command).catch((error: unknown) => {
      // Print the error's cause if it has one. The error's own message may name a file's real path, which the
      // visitor must not see.
      channel.stderr.write(`${reason(toError(error).cause ?? error)}\n`);
      return 1;
    });
    this.over.abort();
    finish(channel, status);
    this.options.onRequest?.({
      host: this.variables.HOST ?? '',
      command: command.slice(0, MAX_COMMAND_BYTES),
      status,
    });
    // The visitor is not idle until the last of the answer has been sent.
    const { commandSeconds } = this.options.limits ?? LIMITS;
    await withTimeout(commandSeconds * 1000, sent, () => new Error('the visitor stopped reading')).catch(
      this.guest.hangUp,
    );
  }

  private async run(channel: ServerChannel, command: string): Promise<number> {
    const { capsules, limits = LIMITS } = this.options;
    if (Buffer.byteLength(command) > MAX_COMMAND_BYTES || command.includes('\0'))
      throw new Failure(`the command is over ${MAX_COMMAND_BYTES} bytes, or is not text`);
    const capsule = capsules.find((each) => each.answersTo(this.variables.HOST ?? '')) ?? capsules[0];
    const words = splitArguments(command.trim());
    const template = capsule.templateFor(words, this.guest.key);
    const [name = ''] = template ?? [];
    const bin = join(capsule.folder, 'bin');
    const own = template && findProgram(name, {}, [bin]);
    const builtin = own || !template ? undefined : builtinFor(template);
    const program = own || (template && findProgram(name, {}, name.startsWith('/') ? ['/'] : SYSTEM_PATH));
    const { key } = this.guest;
    const variables = { HOST: 'default', ...this.variables, IDENT: key ? formatPublicKey(key) : '' };
    const call: BuiltinCall = {
      args: words.slice(1),
      content: capsule.content,
      variables,
      channel,
      signal: this.over.signal,
    };
    const how = { path: [bin, ...SYSTEM_PATH].join(delimiter), silenceSeconds: limits.silenceSeconds };
    const work = builtin ? builtin(call) : template && program && runProgram(program, template, call, how);
    if (!work) {
      channel.write('Command not found\n');
      return NOT_FOUND;
    }
    const seconds = limits.commandSeconds;
    const timer = setTimeout(
      () => this.over.abort(new Failure(`it ran for more than ${seconds} seconds`)),
      seconds * 1000,
    );
    return abortable(work, this.over.signal).finally(() => clearTimeout(timer));
  }
}

/** Serves capsules. By default any key may log in, and only the listed commands run. */
export function serveCapsules(options: CapsuleOptions): Promise<RunningServer> {
  const { hostKey, at, admitsKeyless, admits = () => true, limits = LIMITS } = options;
  const onGuest = (guest: Guest): void => {
    let busy = 0;
    const idle = setTimeout(() => {
      if (busy === 0) guest.hangUp();
    }, limits.idleSeconds * 1000).unref();
    const onBusy = async (work: Promise<void>): Promise<void> => {
      busy++;
      await work;
      busy--;
      idle.refresh();
    };
    onSessions(guest, (session) => new Visit(guest, options, session, onBusy));
  };
  return startServer({ hostKey, at, admits, admitsKeyless, onGuest });
}
