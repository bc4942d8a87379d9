// SSH servers other than OpenSSH's, each with the same `addHost` as that.
import { dirname, resolve } from 'node:path';
import { findTool } from '../../scripts/system-tools.js';
import { freePort, until } from './sandbox';
import { Sshd } from './sshd';

/** It reads the authorized keys once, so it comes with the host "web". */
export async function startAsyncSsh(box) {
  const server = new Sshd(box);
  server.port = await freePort();
  server.addHost('web');
  const args = [
    resolve('test/support/asyncssh-server.py'),
    `${server.port}`,
    server.hostKeys[0],
    server.authorizedKeys,
  ];
  const env = {
    PYTHONPATH: dirname(findTool('python3/dist-packages/asyncssh')),
    PYTHONDONTWRITEBYTECODE: '1',
  };
  server.process = box.start(findTool('python3'), args, { env, cwd: box.remote });
  await until(
    () => server.log.includes('Server listening'),
    () => `AsyncSSH, which said: ${server.log}`,
  );
  return server;
}
