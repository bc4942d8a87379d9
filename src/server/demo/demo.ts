import { once } from 'node:events';
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { ignore } from '../../base/errors';
import { boundPort, freePort } from '../../net/endpoint';
import { type Environment, environmentFor } from '../../ssh/environment';
import { generateKey } from '../../ssh/keys/private-key';
import { formatPublicKey, sameKey } from '../../ssh/keys/public-key';
import { knownHostsLine } from '../../ssh/trust/known-hosts';
import { pathsFor, temporaryFolder, type Variables } from '../../system/paths';
import { Jail } from '../jail';
import { offerSftp } from '../sftp-service';
import { type Guest, onSessions, startServer } from '../ssh-server';
import { writeTree } from '../write-tree';
import { DEMO_CAPSULE, startDemoCapsule } from './capsule';
import { keepLogGrowing, WEB_PAGE, writeLocalFiles, writeServerFiles } from './samples';
import { offerCommands, offerShell, writePrograms } from './shell';

const LOOPBACK = '127.0.0.1';
/** Slow enough that there is time to interrupt the large file. */
const BYTES_PER_SECOND = 20_000_000;

export interface Demo {
  /** An environment whose home is the temporary folder, so none of the user's files is read or written. */
  environment: Environment;
  localFolder: string;
  close(): void;
}

/** Forwards connections for localhost:80 to the demo's web server, and refuses every other target. */
function offerWebPage({ client }: Guest, port: number): void {
  client.on('tcpip', (accept, refuse, { destIP, destPort }) => {
    if (destPort !== 80 || !['localhost', LOOPBACK].includes(destIP)) {
      refuse();
      return;
    }
    const channel = accept().on('error', ignore);
    const socket = connect(port, LOOPBACK).on('error', () => channel.close());
    channel.pipe(socket).pipe(channel);
    channel.on('close', () => socket.destroy());
  });
}

/** An SSH host on loopback, and a throwaway home that is set up to reach it. */
export async function startDemo(outer: Variables): Promise<Demo> {
  const folder = realpathSync(mkdtempSync(join(temporaryFolder(), 'sshdeck-demo-')));
  const removeFolder = (): void => rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  process.once('exit', removeFolder);
  const home = join(folder, 'home');
  const root = join(folder, 'server');
  writeServerFiles(root);
  writeLocalFiles(home);
  writePrograms(folder);
  const stopLog = keepLogGrowing(root);

  const web = createServer((_request, response) =>
    response.setHeader('content-type', 'text/html').end(WEB_PAGE),
  );
  await once(web.listen(0, LOOPBACK), 'listening');
  const hostKey = generateKey();
  const userKey = generateKey('ed25519', 'demo');
  const share = { jail: new Jail(root), writable: true };
  const server = await startServer({
    hostKey: hostKey.text,
    at: { host: LOOPBACK, port: 0 },
    admits: (key) => sameKey(key, userKey.publicKey),
    onGuest(guest) {
      offerWebPage(guest, boundPort(web));
      onSessions(guest, (session) => {
        offerSftp(session, share, BYTES_PER_SECOND);
        offerShell(session, { root, home: folder });
        offerCommands(session, { root, home: folder });
      });
    },
  });

  const kept = Object.entries(outer).filter(([name]) => !/^(XDG_|SSH_|BORING_)/.test(name));
  const variables = { ...Object.fromEntries(kept), HOME: home, USERPROFILE: home, XDG_RUNTIME_DIR: folder };
  const paths = { ...pathsFor(variables), systemSsh: join(folder, 'etc') };
  const capsule = await startDemoCapsule(join(folder, 'capsule'), hostKey.text, paths);

  writeTree(home, {
    '.ssh/id_ed25519': userKey.text,
    '.ssh/id_ed25519.pub': `${formatPublicKey(userKey.publicKey)}\n`,
    '.ssh/known_hosts': `${knownHostsLine(`[${LOOPBACK}]:${server.port}`, hostKey.publicKey, false)}\n`,
    '.ssh/config': `Host demo web1 web2\n  HostName ${LOOPBACK}\n  Port ${server.port}\n  User demo\n\nMatch host ${DEMO_CAPSULE}\n  HostName ${LOOPBACK}\n  Port ${capsule.port}\n`,
    '.config/sshdeck/config.toml': [
      // The helper cannot be used, since the demo's shell sees different paths than its SFTP does.
      'helpers = false\n',
      ...['web1', 'web2'].map((name) => `[hosts.${name}]\ntags = ["web"]\n`),
      `[bookmarks]\ncapsules = ["${DEMO_CAPSULE}"]\n`,
    ].join('\n'),
    '.config/sshdeck/tunnels.toml': `[[tunnels]]\nname = "web"\nhost = "demo"\nlocal = ${await freePort()}\nremote = "localhost:80"\n`,
  });
  return {
    environment: environmentFor(variables, {
      paths,
      transport: 'ssh2',
      options: ['GlobalKnownHostsFile none', 'IdentityAgent none'],
    }),
    localFolder: home,
    close() {
      stopLog();
      server.close();
      capsule.close();
      web.close().closeAllConnections();
      removeFolder();
    },
  };
}
