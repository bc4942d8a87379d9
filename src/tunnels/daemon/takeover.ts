// How the daemon of a new build takes over the tunnels from the daemon of an old one.
import { deferred, sleep, withTimeout } from '../../base/async';
import { Failure, ignore } from '../../base/errors';
import type { Environment } from '../../ssh/environment';
import { isRunning, variablesOf } from '../../system/processes';
import { isActive } from '../status';
import { type Build, buildStamp } from './build';
import { type Hello, reach, type StartedTunnel, send } from './protocol';
import { differingVariables } from './same-login';

const HAND_OVER_SECONDS = 30;
const EXIT_MILLISECONDS = 10_000;

export interface Takeover {
  tunnels: StartedTunnel[];
  /**
   * Whether the tunnel may have been handed over with the variables of a different `tunnel up` than its own.
   */
  isInDoubt(started: StartedTunnel): boolean;
  /**
   * Until this is called, the old daemon keeps its firewall rules in force, so that no traffic leaks in
   * between.
   */
  finish(): void;
}

export const NOTHING: Takeover = { tunnels: [], isInDoubt: () => false, finish: ignore };

/**
 * Returns a test for tunnels that may have been handed over with the wrong environment variables. A daemon of
 * the first two releases hands over every tunnel with the variables of the latest `tunnel up`, while its
 * process still has those of the first. A tunnel is in doubt if the two sets differ. If the process's
 * variables cannot be read, all tunnels are in doubt unless there is only one. Call this while the old daemon
 * is still alive.
 */
function doubtsAbout({ pid, statuses = [], keepsVariables }: Hello): Takeover['isInDoubt'] {
  if (keepsVariables) return () => false;
  const first = variablesOf(pid);
  if (!first) return () => statuses.filter(isActive).length > 1;
  return ({ caller }) => differingVariables(first, caller.variables).length > 0;
}

/**
 * Whether a running daemon should be replaced by the build `ours`. One that holds answers such as passwords
 * stays, since they would be lost.
 */
export function shouldHandOver(
  { build: theirs, hasAnswers }: Pick<Hello, 'build' | 'hasAnswers'>,
  ours: Build | undefined,
): boolean {
  if (!ours || hasAnswers) return false;
  return !theirs || theirs.hash !== ours.hash || buildStamp(theirs.folder) === '';
}

/** Takes over from the running daemon, if any. Resolves to undefined if that daemon is to stay. */
export async function takeOver(
  { paths, variables, configFile }: Environment,
  ours: Build | undefined,
): Promise<Takeover | undefined> {
  const handed = deferred<StartedTunnel[]>();
  let stopped = deferred();
  const old = await reach(paths, {
    onMessage(message) {
      if (message.type === 'handed-over') handed.resolve(message.tunnels);
      if (message.type === 'done') stopped.resolve();
    },
    onError: console.error,
  });
  if (!old) return NOTHING;
  const { socket, hello, closed } = old;
  const finish = (): void => {
    socket.destroy();
  };
  if (!shouldHandOver(hello, ours)) {
    finish();
    return undefined;
  }
  const isInDoubt = doubtsAbout(hello);
  const inTime = <T>(work: Promise<T>): Promise<T> =>
    withTimeout(
      HAND_OVER_SECONDS * 1000,
      work,
      () => new Failure(`the background process (${hello.pid}) did not make way`),
    );
  if (hello.build) {
    void closed.then(() => handed.resolve([]));
    send(socket, { type: 'hand-over' });
    return { tunnels: await inTime(handed.promise), isInDoubt, finish };
  }
  // The first release has no handover, and does not report who started each tunnel.
  const caller = {
    variables,
    configFile,
    options: [],
    transport: 'auto' as const,
    interactive: true,
    verbose: false,
  };
  const tunnels = (hello.statuses ?? []).filter(isActive).map(({ tunnel }) => ({ tunnel, caller }));
  if (tunnels.some(({ tunnel }) => tunnel.mode === 'subnet')) {
    for (const { name } of tunnels.map(({ tunnel }) => tunnel).filter(({ mode }) => mode !== 'subnet')) {
      stopped = deferred();
      send(socket, { type: 'down', id: 0, name });
      await inTime(Promise.race([stopped.promise, closed]));
    }
    return { tunnels, isInDoubt, finish: () => send(socket, { type: 'quit' }) };
  }
  send(socket, { type: 'quit' });
  await inTime(closed);
  const deadline = Date.now() + EXIT_MILLISECONDS;
  while (hello.pid > 0 && isRunning(hello.pid) && Date.now() < deadline) await sleep(10);
  return { tunnels, isInDoubt, finish };
}
