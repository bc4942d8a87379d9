import { mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import type { Server, Socket } from 'node:net';
import { join } from 'node:path';
import { Canceller } from '../base/async';
import { ignore } from '../base/errors';
import { shellQuote } from '../base/text';
import { listenOn } from '../net/endpoint';
import { atExit } from '../system/at-exit';
import { privateFolder, type Variables } from '../system/paths';
import { type AskpassRequest, marksServerPrompts, toQuestion } from './askpass-questions';
import type { Environment } from './environment';
import { sweepRuntimeFolder } from './leftovers';
import type { Prompter } from './prompter';

/**
 * The program that ssh runs as SSH_ASKPASS. It sends the kind of prompt and its text to the relay's socket,
 * and prints the reply. A reply starts with "+", which tells an empty answer from no answer.
 */
const HELPER = `
const socket = require('net').connect(process.argv[1]);
let reply = '';
socket.write((process.env.SSH_ASKPASS_PROMPT || '') + '\\n' + process.argv[2] + '\\0');
socket.setEncoding('utf8').on('data', (text) => { reply += text; }).on('error', () => {});
socket.on('close', () => { if (reply) console.log(reply.slice(1)); else process.exitCode = 1; });`;

interface Asker {
  host: { name: string };
  environment: Environment;
  prompter: Prompter;
  /** The fingerprint of the server's host key. Passwords are cached only if this is known. */
  hostKey?(): string | undefined;
}

/**
 * Relays the prompts of an ssh or sudo child process to our own prompter, so that the child never uses the
 * terminal.
 */
export class AskpassRelay {
  /** The error that the prompter rejected a question with, if it did. */
  refusal: unknown;
  private server: Server | undefined;
  private cancelAtExit: (() => void) | undefined;

  /** `folder` is readable only by the user, and is removed with its contents when the relay closes. */
  private constructor(
    readonly folder: string,
    private readonly asker: Asker,
    private readonly onRefusal: () => void,
  ) {}

  static async start(asker: Asker, onRefusal: () => void): Promise<AskpassRelay> {
    const runtime = privateFolder(asker.environment.paths.runtime);
    sweepRuntimeFolder(runtime);
    const folder = mkdtempSync(join(runtime, 'ssh'));
    const relay = new AskpassRelay(folder, asker, onRefusal);
    const path = join(folder, 'ask');
    const command = [process.execPath, '-e', HELPER, '--', path].map(shellQuote).join(' ');
    writeFileSync(join(folder, 'askpass'), `#!/bin/sh\nexec ${command} "$1"\n`, { mode: 0o700 });
    relay.cancelAtExit = atExit(relay.close);
    // Listen under a temporary name, then rename. Between bind and listen a socket refuses connections, and
    // another sshdeck's `sweepRuntimeFolder` would conclude that we had died and delete the folder.
    const unready = join(folder, 'new');
    relay.server = (await listenOn({ path: unready }, (socket) => relay.serve(socket))).unref();
    renameSync(unready, path);
    return relay;
  }

  get variables(): Variables {
    const { variables } = this.asker.environment;
    // Before 8.4, ssh uses the helper only if there seems to be a display.
    const DISPLAY = variables.DISPLAY ?? '';
    return { ...variables, DISPLAY, SSH_ASKPASS: join(this.folder, 'askpass'), SSH_ASKPASS_REQUIRE: 'force' };
  }

  readonly close = (): void => {
    this.cancelAtExit?.();
    this.server?.close();
    rmSync(this.folder, { recursive: true, force: true });
  };

  private async answer(relayed: AskpassRequest, signal: AbortSignal): Promise<string> {
    const { host, environment, prompter, hostKey } = this.asker;
    const isMarked = await marksServerPrompts(environment.variables);
    const question = toQuestion(relayed, { name: host.name, hostKey: hostKey?.(), isMarked });
    // With nobody to ask, answer ssh's own prompts with an empty string. That declines a host key or skips an
    // encrypted key, as in batch mode. A server's prompt starts with "(user@host)".
    if (!prompter.interactive && !question.secret && !question.prompt.startsWith('(')) return '';
    return prompter.ask(question, signal);
  }

  private serve(socket: Socket): void {
    const { prompter, host } = this.asker;
    const withdrawn = new Canceller();
    let request = '';
    socket.setEncoding('utf8').on('error', ignore);
    socket.on('end', () => socket.destroy()).on('close', () => withdrawn.abort());
    socket.on('data', (text: string) => {
      request += text;
      if (!request.endsWith('\0')) return;
      const [, hint = '', prompt = ''] = request.match(/^(.*)\n([^\0]*)/) ?? [];
      // "none" marks a notice, such as "touch your security key". It needs no reply: ssh kills the helper
      // afterwards.
      if (hint === 'none') return prompter.tell({ kind: 'request', host: host.name, text: prompt });
      this.answer({ hint, text: prompt }, withdrawn.signal).then(
        (answer) => socket.end(`+${answer}`),
        (error: unknown) => {
          if (withdrawn.signal.aborted) return;
          this.refusal = error;
          this.onRefusal();
          socket.end();
        },
      );
    });
  }
}
