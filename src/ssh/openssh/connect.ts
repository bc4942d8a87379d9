import { existsSync, lstatSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { errorCode } from '../../base/errors';
import { tryToLock } from '../../system/process-lock';
import type { ConnectAttempt, Connection } from '../connection';
import type { Route } from '../route';
import type { HostTrust } from '../trust/host-trust';
import { OpenSshConnection } from './connection';
import { Master } from './master';
import { Mux } from './mux';
import { SharedConnection } from './shared-connection';

/**
 * How long to wait for another process that is starting the master. Its user may be looking up a one-time
 * code.
 */
const LOCK_TIMEOUT_MILLISECONDS = 180_000;

interface Plan {
  trust: HostTrust;
  reason: string;
  /** Opens a route through the host's jump host, if it has one. A ProxyCommand is left for ssh to start. */
  jump(): Promise<Route> | undefined;
}

/** Logs in with a master of our own. */
export async function startOpenSsh(
  attempt: ConnectAttempt,
  { trust, reason, jump }: Plan,
): Promise<Connection> {
  const master = await Master.start(attempt, { trust, route: await jump() });
  try {
    return new OpenSshConnection(attempt, reason, await Mux.attach(master.socket), master);
  } catch (error) {
    master.stop();
    throw error;
  }
}

/** Joins the master at the config's ControlPath, as ssh would. Gives undefined if none is running. */
export async function joinMaster(attempt: ConnectAttempt): Promise<Connection | undefined> {
  const socket = attempt.host.options.controlPath;
  if (!socket) return undefined;
  try {
    const info = { reason: `an ssh master is running at ${socket}`, untrusted: false };
    return new SharedConnection(attempt, info, await Mux.attach(socket), socket);
  } catch (error) {
    // As ssh does, remove the stale socket of a master that has died.
    if (errorCode(error) === 'ECONNREFUSED' && lstatSync(socket, { throwIfNoEntry: false })?.isSocket())
      rmSync(socket, { force: true });
    return undefined;
  }
}

export function wantsSharedMaster({ host, environment }: ConnectAttempt): boolean {
  const { controlMaster, controlPersist, controlPath, proxyJump } = host.options;
  // A master for this host would get a generated -F config, and ssh passes -F on to the ssh that it starts
  // for a jump host. That would apply this host's lines to the jump host, so start no shared master.
  if (host.chosenLines && proxyJump.length > 0) return false;
  const isAskedFor = (controlMaster === 'auto' || controlMaster === 'yes') && controlPersist !== undefined;
  return Boolean(environment.startsMasters && isAskedFor && controlPath && existsSync(dirname(controlPath)));
}

/**
 * Starts a master at the config's ControlPath, and leaves it running. A lock ensures that only one of several
 * simultaneous commands starts it.
 */
export async function startSharedMaster(
  attempt: ConnectAttempt,
  trust: HostTrust,
): Promise<Connection | undefined> {
  const { host, environment, signal } = attempt;
  const socket = host.options.controlPath ?? '';
  const isNeeded = (): boolean => !existsSync(socket);
  const release = await tryToLock(`${socket}.sshdeck`, {
    signal,
    timeoutMilliseconds: LOCK_TIMEOUT_MILLISECONDS,
    isNeeded,
  });
  try {
    if (!isNeeded()) return await joinMaster(attempt);
    environment.log(`starting an ssh master at ${socket}`);
    const master = await Master.start(attempt, { trust, sharedAt: socket });
    const mux = await Mux.attach(socket).finally(() => master.leave());
    const info = {
      reason: 'the config has ControlMaster and ControlPersist',
      ...master.transcript.negotiated,
    };
    return new SharedConnection(attempt, info, mux, socket);
  } finally {
    release();
  }
}
