import { statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { isInside } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import { plural } from '../../base/format';
import { formatEndpoint } from '../../net/endpoint';
import { readAuthorizedKeys } from '../../server/authorized-keys';
import { persistentHostKey } from '../../server/host-key';
import { Jail } from '../../server/jail';
import type { Activity } from '../../server/sftp-folder';
import { offerSftp } from '../../server/sftp-service';
import { type Guest, onSessions, startServer } from '../../server/ssh-server';
import { fingerprint, type PublicKey, sameKey } from '../../ssh/keys/public-key';
import { realPathWithSlashes } from '../../system/disks';
import { pathArgument, pathsFor } from '../../system/paths';
import { printError, say } from '../support/output';
import { type ListenFlags, listenAddress, logEvent, untilStopped } from '../support/serving';

const SERVE_PORT = 2222;

interface ServeFlags extends ListenFlags {
  authorizedKeys: string;
  write?: boolean;
  hostKey?: string;
}

function logActivity({ key, address }: Guest, activity: Activity): void {
  const to = 'to' in activity ? { to: activity.to.toString() } : {};
  logEvent({ ...activity, path: activity.path.toString(), ...to, key: key && fingerprint(key), address });
}

export async function serve(typed: string, flags: ServeFlags): Promise<number> {
  const folder = pathArgument(typed);
  const keysPath = pathArgument(flags.authorizedKeys);
  const at = listenAddress(flags, SERVE_PORT);
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory())
    throw new Failure(`serve ${folder}: there is no such folder`);
  const { keys, warnings } = readAuthorizedKeys(keysPath);
  for (const warning of warnings) say(`sshdeck: warning: ${warning}`);
  if (keys.length === 0) throw new Failure(`serve ${folder}: ${keysPath} has no key that could come in`);
  const hostKeyPath = pathArgument(flags.hostKey ?? join(pathsFor(process.env).data, 'serve_host_key'));
  const { text: hostKey, publicKey } = persistentHostKey(hostKeyPath);
  const share = { jail: new Jail(folder), writable: flags.write ?? false };
  for (const path of [hostKeyPath, ...(share.writable ? [keysPath] : [])]) {
    if (isInside(realPathWithSlashes(path), share.jail.root))
      say(`sshdeck: warning: ${path} is inside the shared folder`);
  }

  // The file is read at each login, so taking a key out of it needs no restart.
  const admits = (key: PublicKey): boolean => {
    try {
      return readAuthorizedKeys(keysPath).keys.some((listed) => sameKey(listed, key));
    } catch (error) {
      printError(error);
      return false;
    }
  };
  const onGuest = (guest: Guest): void =>
    onSessions(guest, (session) =>
      offerSftp(session, { ...share, onActivity: (activity) => logActivity(guest, activity) }),
    );
  const server = await startServer({ hostKey, at, admits, onGuest });
  const access = share.writable ? 'for reading and writing' : 'read-only';
  say(
    `Sharing ${resolve(folder)} ${access} with ${plural(keys.length, 'key')} on ${formatEndpoint({ ...at, port: server.port })}.`,
  );
  say(`The host key is ${fingerprint(publicKey)}.`);
  return untilStopped(server);
}
