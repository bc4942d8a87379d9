import { mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import type { Server, Socket } from 'node:net';
import { join } from 'node:path';
import { Canceller } from '../base/async';
import { ignore } from '../base/errors';
import { shellQuote } from '../base/text';
import { listenOn } from '../net/endpoint';
import { atExit } from '../system/at-exit';
import { privateFolder, type Variables } from '../system/paths';
import { marksServerPrompts, type Relayed, toQuestion } from './askpass-questions';
import type { Environment } from './environment';
import { sweepRuntimeFolder } from './leftovers';
import type { Prompter } from './prompter';

/** Run by ssh as SSH_ASKPASS. It sends a kind and a prompt, and prints the reply, which starts with "+". */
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
  /** The fingerprint of the server that ssh is talking to. Without it, no password is remembered. */
  hostKey?(): string | undefined;
}

/** Brings the questions of an ssh or a sudo that we start to our own prompter, off the terminal. */
export class AskpassRelay {
  /** Why a question went unanswered, if one did. */
  refusal: unknown;
  private server: Server | undefined;
  private callOff: (() => void) | undefined;

  /** `folder` is private, and is removed with all that is in it when the relay closes. */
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
    relay.callOff = atExit(relay.close);
    // A socket refuses between its bind and its listen, and another sshdeck's sweep would take that for a dead owner.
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
    this.callOff?.();
    this.server?.close();
    rmSync(this.folder, { recursive: true, force: true });
  };

  private async answer(relayed: Relayed, signal: AbortSignal): Promise<string> {
    const { host, environment, prompter, hostKey } = this.asker;
    const isMarked = await marksServerPrompts(environment.variables);
    const question = toQuestion(relayed, { name: host.name, hostKey: hostKey?.(), isMarked });
    // An empty answer declines a host key, or passes over a locked key, and ssh goes on as in batch mode.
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
      // "none" is a notice, such as to touch a security key. ssh ends the helper when that is done.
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
