import { spawn } from 'node:child_process';
import { Duplex } from 'node:stream';
import { Canceller, deferred } from '../base/async';
import { ignore, LinkError } from '../base/errors';
import { atExit } from '../system/at-exit';
import { AskpassRelay } from './askpass-relay';
import { expandTokens } from './config/tokens';
import type { Attempt } from './connection';
import { ProxyTerminal } from './proxy-terminal';
import { relayText } from './relay-text';
import type { Route } from './route';

const MAX_STDERR_LENGTH = 2000;
/** Ctrl-C is for the command that the user sees. At sftp's prompt it does not end the link. */
const ON_OUR_TERMINAL = 'trap "" INT; exec "$@"';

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
  const terminal =
    environment.sharesTerminal || !prompter.interactive ? undefined : await ProxyTerminal.open(attempt);
  const script = terminal?.script ?? (environment.sharesTerminal ? ON_OUR_TERMINAL : 'exec "$@"');
  const child = spawn('/bin/sh', ['-c', script, 'sh', ...command], {
    env: relay.variables,
    detached: !environment.sharesTerminal,
  });
  const hangUp = (): void => void child.kill('SIGHUP');
  // It has inherited the other end of its terminal, so that will not hang up when we go.
  const callOff = terminal && atExit(hangUp);
  const greeted = deferred();
  const loginOver = new Canceller();
  terminal
    ?.converse(child.pid ?? 0, loginOver.signal)
    .catch((error: unknown) => loginOver.signal.aborted || giveUp(error));

  let said = '';
  relayText(child.stderr, (text) => {
    said = (said + text).slice(-MAX_STDERR_LENGTH);
    if (stream.destroyed) return;
    terminal?.note(text);
    prompter.tell({ kind: 'request', host: host.name, text });
  });
  const stream: Duplex = new Duplex({
    read: () => void child.stdout.resume(),
    write: (chunk, _encoding, done) => void child.stdin.write(chunk, () => done()),
    final: (done) => void child.stdin.end(() => done()),
    destroy(error, done) {
      loginOver.abort();
      child.stdin.destroy();
      callOff?.();
      hangUp();
      relay.close();
      terminal?.close();
      done(error);
    },
    allowHalfOpen: false,
  });
  child.stdin.on('error', ignore);
  child.stdout.once('data', () => {
    loginOver.abort();
    greeted.resolve();
  });
  child.stdout.on('data', (chunk) => stream.push(chunk) || child.stdout.pause());
  // The stream ends with the process, not with its output, so that its last words are in by then.
  child.on('close', () => stream.push(null)).on('error', (error) => stream.destroy(error));
  return {
    stream,
    greeted: greeted.promise,
    explain() {
      if (refusal instanceof Error) return refusal;
      return said.trim() ? new LinkError(`ProxyCommand: ${said.trim().split('\n').at(-1)}`) : undefined;
    },
  };
}
