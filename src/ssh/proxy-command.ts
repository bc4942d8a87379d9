import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { deferred } from '../base/async';
import { ignore, LinkError, reason } from '../base/errors';
import { canUse } from '../system/abilities';
import { atExit } from '../system/at-exit';
import { hangUp } from '../system/processes';
import { proxyCommand } from '../system/shell';
import { AskpassRelay } from './askpass-relay';
import { expandTokens } from './config/tokens';
import type { ConnectAttempt } from './connection';
import { agentSocket } from './keys/agent';
import { ProxyConsole } from './proxy-terminal';
import { relayText } from './relay-text';
import type { Route } from './route';

/**
 * How long to wait for the proxy's last output. EOF may never come, since a child of the proxy can keep the
 * pipes open.
 */
const LAST_OUTPUT_MILLISECONDS = 200;

export async function runProxyCommand(attempt: ConnectAttempt, template: string): Promise<Route> {
  const { host, environment, prompter } = attempt;
  const line = expandTokens(template, host.tokens);
  let refusal: unknown;
  const giveUp = (error: unknown): void => {
    refusal = error;
    stream.destroy();
  };
  // If the proxy is itself an ssh, its prompts are relayed to our prompter.
  const relay: AskpassRelay | undefined = canUse('relaying questions')
    ? await AskpassRelay.start(attempt, () => giveUp(relay?.refusal))
    : undefined;
  const proxyConsole = await ProxyConsole.open(attempt);
  const { launch, input: descriptor } = proxyCommand(line, proxyConsole.setup, {
    // As under ssh, the proxy gets the same agent that the login will use.
    env: {
      ...(relay ?? environment).variables,
      SSH_AUTH_SOCK: agentSocket(host.options.identityAgent, environment.variables),
    },
    folder: environment.folder,
    isDetached: proxyConsole.isDetached,
  });
  const child = spawn(...launch);
  const [input, output, errors] = [descriptor, 1, 2].map((each) => child.stdio[each]) as [
    Socket,
    Socket,
    Socket,
  ];
  const cancelAtExit = atExit(() => hangUp(child));
  const greeted = deferred();
  let hasGreeted = false;
  proxyConsole.attend(child.pid ?? 0, giveUp);

  relayText(errors, (text) => {
    proxyConsole.noteStderr(text);
    if (!stream.destroyed) prompter.tell({ kind: 'request', host: host.name, text });
  });
  const stream: Duplex = new Duplex({
    read: () => output.resume(),
    write: (chunk, _encoding, done) => input.write(chunk, () => done()),
    final: (done) => input.end(() => done()),
    destroy(error, done) {
      for (const socket of [input, output]) socket.destroy();
      errors.unref();
      cancelAtExit();
      hangUp(child);
      relay?.close();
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
  // A write fails only when the proxy has gone, which the handlers below report.
  input.on('error', ignore).resume();
  output.once('data', () => {
    hasGreeted = true;
    proxyConsole.endQuestions();
    greeted.resolve();
  });
  output.on('data', (chunk) => {
    if (isOver) return;
    const hasRoom = stream.push(chunk);
    if (!hasRoom) output.pause();
  });
  output.on('end', finishSoon);
  child.on('exit', (status) => {
    if (status !== 0) finishSoon();
  });
  child.on('close', finish).on('error', (error) => {
    proxyConsole.noteStderr(`run ${launch[0]}: ${reason(error)}`);
    finish();
  });
  return {
    stream,
    greeted: greeted.promise,
    explain() {
      if (refusal instanceof Error) return refusal;
      const words = proxyConsole.lastMessage;
      if (hasGreeted) return words === undefined ? undefined : new LinkError(`ProxyCommand: ${words}`);
      const hint = canUse("the system's ssh") ? '; if it works with ssh, try --transport openssh' : '';
      return new LinkError(`ProxyCommand: ${words ?? 'it ended before the server had answered'}${hint}`);
    },
  };
}
