import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { deferred } from '../base/async';
import { ignore, LinkError } from '../base/errors';
import { atExit } from '../system/at-exit';
import { inFolder } from '../system/processes';
import { AskpassRelay } from './askpass-relay';
import { expandTokens } from './config/tokens';
import type { Attempt } from './connection';
import { agentSocket } from './keys/agent';
import { ProxyConsole } from './proxy-terminal';
import { relayText } from './relay-text';
import type { Route } from './route';

/** A child of the proxy may keep its streams open, so their end is not waited for. */
const LAST_OUTPUT_MILLISECONDS = 200;

export async function runProxyCommand(attempt: Attempt, template: string): Promise<Route> {
  const { host, environment, prompter } = attempt;
  const command = [
    environment.variables.SHELL || '/bin/sh',
    '-c',
    `exec ${expandTokens(template, host.tokens)}`,
  ];
  let refusal: unknown;
  const giveUp = (error: unknown): void => {
    refusal = error;
    stream.destroy();
  };
  // If it is an ssh, its questions come to us.
  const relay = await AskpassRelay.start(attempt, () => giveUp(relay.refusal));
  const proxyConsole = await ProxyConsole.open(attempt);
  // Node closes a child's stdin when it exits. As under ssh, a proxy may succeed and leave its streams to a child.
  const args = ['-c', `${proxyConsole.setup}; exec "$@" <&4 4<&-`, 'sh', ...command];
  const child = spawn(...inFolder(environment.folder, '/bin/sh', args), {
    // As under ssh, it sees the agent that the login will use.
    env: {
      ...relay.variables,
      SSH_AUTH_SOCK: agentSocket(host.options.identityAgent, environment.variables),
    },
    detached: proxyConsole.isDetached,
    stdio: ['ignore', 'pipe', 'pipe', 'ignore', 'pipe'],
  });
  const [, output, errors, , input] = child.stdio as [unknown, Socket, Socket, unknown, Socket];
  const hangUp = (): void => void child.kill('SIGHUP');
  const callOff = atExit(hangUp);
  const greeted = deferred();
  let hasGreeted = false;
  proxyConsole.attend(child.pid ?? 0, giveUp);

  relayText(errors, (text) => {
    proxyConsole.noteStderr(text);
    if (!stream.destroyed) prompter.tell({ kind: 'request', host: host.name, text });
  });
  const stream: Duplex = new Duplex({
    read: () => void output.resume(),
    write: (chunk, _encoding, done) => void input.write(chunk, () => done()),
    final: (done) => void input.end(() => done()),
    destroy(error, done) {
      for (const socket of [input, output]) socket.destroy();
      errors.unref();
      callOff();
      hangUp();
      relay.close();
      proxyConsole.close();
      done(error);
    },
    allowHalfOpen: false,
  });
  let isOver = false;
  const finish = (): void => {
    if (!isOver) stream.push(null);
    isOver = true;
  };
  const finishSoon = (): unknown => setTimeout(finish, LAST_OUTPUT_MILLISECONDS);
  input.on('error', ignore).resume();
  output.once('data', () => {
    hasGreeted = true;
    proxyConsole.endQuestions();
    greeted.resolve();
  });
  output.on('data', (chunk) => isOver || stream.push(chunk) || output.pause());
  output.on('end', finishSoon);
  child.on('exit', (status) => status === 0 || finishSoon());
  child.on('close', finish).on('error', (error) => stream.destroy(error));
  return {
    stream,
    greeted: greeted.promise,
    explain() {
      if (refusal instanceof Error) return refusal;
      const words = proxyConsole.lastWords;
      if (hasGreeted) return words === undefined ? undefined : new LinkError(`ProxyCommand: ${words}`);
      const hint = 'if it works with ssh, try --transport openssh';
      return new LinkError(`ProxyCommand: ${words ?? 'it ended before the server had answered'}; ${hint}`);
    },
  };
}
