import { expect } from 'vitest';
import { WireWriter } from '../../src/net/wire';
import { needCurrentOpenSsh, sandbox, startSshd, TRANSPORTS } from '../support';

export const KNOWN = 'home/.ssh/known_hosts';
export const ID = 'home/.ssh/id_ed25519';
export const GROUP_EXCHANGE = 'KexAlgorithms diffie-hellman-group-exchange-sha256';
export const FUTURE_TYPE = 'ssh-mldsa44-ed25519@openssh.com';
export const FUTURE_KEY = `${FUTURE_TYPE} ${new WireWriter().bytes(FUTURE_TYPE).bytes(Buffer.alloc(1344, 7)).finish().toString('base64')}`;

export const host = async (box, server = {}, client = {}) =>
  (await startSshd(box, server)).addHost('web', client);
export const keyless = (box, server = {}, options = []) => host(box, server, { withKey: false, options });
export const strangerKey = (box, type = 'ed25519') => box.key(`stranger-${type}`, type);

export async function withKeyFile(box, type, ...flags) {
  (await keyless(box, {}, ['IdentityFile ~/key'])).authorize(box.key('home/key', type, ...flags));
}

export async function certifiedUser(box, principal) {
  const authority = box.key('ca');
  await keyless(box, { config: [`TrustedUserCAKeys ${authority}.pub`] });
  box.tool('ssh-keygen', '-s', authority, '-I', 'id', '-n', principal, `${box.key(ID)}.pub`);
}

export async function certifiedHost(box, principal) {
  const [authority, key] = [box.key('ca'), box.key('certified')];
  box.tool('ssh-keygen', '-s', authority, '-h', '-I', 'id', '-n', principal, `${key}.pub`);
  const sshd = await host(
    box,
    { config: [`HostKey ${key}`, `HostCertificate ${key}-cert.pub`], hostKeys: [] },
    { known: false, options: ['StrictHostKeyChecking yes'] },
  );
  box.write(KNOWN, `@cert-authority [127.0.0.1]:${sshd.port} ${box.read('ca.pub')}`);
}

export async function twoJumps(box, lastJump = {}) {
  const first = (await startSshd(box)).addHost('first');
  const second = (await startSshd(box, lastJump)).addHost('second');
  await host(box, {}, { options: ['ProxyJump first,second'] });
  return { first, second };
}

export const replaceKnownKey = (box, sshd, type) =>
  box.write(
    KNOWN,
    box.read(KNOWN).replace(sshd.knownHostsLine(), sshd.knownHostsLine(sshd.port, strangerKey(box, type))),
  );

export const useCurrent = (box) => {
  needCurrentOpenSsh();
  box.useOpenSsh(true);
};

/** Runs a command on "web": with real ssh, or with sshdeck on one of its transports. */
export const startOn = (box, way, command, options) =>
  way === 'ssh'
    ? box.start('ssh', ['web', command], options)
    : box.launch(['exec', '--transport', way, 'web', command], options);
export const execOn = (...args) => startOn(...args).ended;

/** Each transport, with real ssh as the control. */
export const WAYS = ['ssh', ...TRANSPORTS];

/** What the case is, how it is set up, and what sshdeck must print on stderr (it runs with -v). */
export async function tryBoth(setUp) {
  const box = sandbox();
  await setUp(box);
  const known = box.exists(KNOWN) ? box.read(KNOWN) : '';
  const afresh = (run) => {
    box.write(KNOWN, known);
    box.write('left', box.exists('answers') ? box.read('answers') : '');
    return run();
  };
  const theirs = await afresh(() => box.run('ssh', ['web', 'echo in']));
  const ours = await afresh(() => box.sshdeck('exec', '-v', 'web', 'echo in'));
  const overSsh = await afresh(() => box.sshdeck('exec', '--transport', 'openssh', 'web', 'echo in'));
  expect(overSsh, overSsh.stderr).toMatchObject({ status: theirs.status, stdout: theirs.stdout });
  // It may hand over to OpenSSH, and then ssh2 alone may fail; but it must never get in where ssh does not.
  if (theirs.status !== 0 && ours.stderr.includes("using the system's ssh"))
    expect(await afresh(() => execOn(box, 'ssh2', 'echo in'))).toMatchObject({ status: 255, stdout: '' });
  return { theirs, ours };
}
