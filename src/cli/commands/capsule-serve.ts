import { join, resolve } from 'node:path';
import { CAPSULE_PORT } from '../../capsule/client';
import { formatEndpoint } from '../../net/endpoint';
import { CapsuleFolder, ensureCapsule } from '../../server/capsule/folder';
import { serveCapsules } from '../../server/capsule/server';
import { persistentHostKey } from '../../server/host-key';
import { fingerprint } from '../../ssh/keys/public-key';
import { pathArgument } from '../../system/paths';
import { say } from '../support/output';
import { type ListenFlags, listenAddress, logEvent, untilStopped } from '../support/serving';

export async function serve(
  folders: string[],
  flags: ListenFlags & { hostKey?: string; keyless?: boolean },
): Promise<number> {
  const at = listenAddress(flags, CAPSULE_PORT);
  const capsules = folders.map((folder) => new CapsuleFolder(resolve(pathArgument(folder)))) as [
    CapsuleFolder,
    ...CapsuleFolder[],
  ];
  for (const { folder } of capsules) if (ensureCapsule(folder)) say(`Made a starter capsule in ${folder}.`);
  const { text: hostKey, publicKey } = persistentHostKey(
    flags.hostKey ?? join(capsules[0].folder, 'host_key'),
  );
  const server = await serveCapsules({
    hostKey,
    at,
    capsules,
    admitsKeyless: flags.keyless,
    onRequest: logEvent,
  });
  const address = formatEndpoint({ ...at, port: server.port });
  say(`Serving on ${address}, with the host key ${fingerprint(publicKey)}.`);
  say(`Try: sshdeck capsule get ${address}`);
  return untilStopped(server);
}
