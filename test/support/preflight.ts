// If a server cannot start or let anyone in, the run ends here with its log, and not after hundreds of failures.
import { findTool } from '../../scripts/system-tools.js';
import { dropRoot, regainRoot, STARTED_BY_ROOT } from './accounts';
import { startAsyncSsh, startDropbear, startProftpd, startTinySsh } from './other-servers';
import { usePrivateMounts } from './private-mounts';
import { Sandbox } from './sandbox';
import { SFTP_SERVER, Sshd } from './sshd';

/** A run of fewer files fails soon enough by itself, and starts only the servers that it uses. */
const MANY_FILES = 20;

async function tryServer(name, start, [client, ...args] = ['ssh', 'web', 'true']) {
  const box = new Sandbox();
  try {
    const server = await start(box);
    const { status, stderr } = await box.run(client, args);
    if (status !== 0) throw new Error(`${client} could not log in to ${name}: ${stderr}\n${server.log}`);
  } finally {
    await box.close();
  }
}

async function tryServers(config) {
  if (!SFTP_SERVER || !['ssh', 'sshd', 'libnss_wrapper.so'].every((name) => findTool(name))) return;
  const current = config.env?.TEST_OPENSSH === 'current';
  await tryServer('sshd', async (box) => (await new Sshd(box, { current }).start()).addHost('web'));
  if (current) return;
  const others = {
    dropbear: startDropbear,
    tinysshd: startTinySsh,
    'python3/dist-packages/asyncssh': startAsyncSsh,
  };
  for (const [name, start] of Object.entries(others)) if (findTool(name)) await tryServer(name, start);
  if (findTool('proftpd/mod_sftp.so')) await tryServer('ProFTPD', startProftpd, ['sftp', '-b', '-', 'web']);
}

export default async function preflight({ config, vitest }) {
  if (STARTED_BY_ROOT) usePrivateMounts();
  if (vitest.state.getPaths().length < MANY_FILES) return;
  dropRoot();
  try {
    await tryServers(config);
  } finally {
    regainRoot();
  }
}
