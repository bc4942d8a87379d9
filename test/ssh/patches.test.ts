// Each patch to ssh2, by its number. The other tests here show what they are for.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { constants, deflateSync } from 'node:zlib';
import ssh2 from 'ssh2';
import { windowAdjust } from 'ssh2/lib/Channel.js';
import { CIPHER_INFO, createCipher } from 'ssh2/lib/protocol/crypto.js';
import { ZlibPacketReader } from 'ssh2/lib/protocol/zlib.js';
import { expect, test, vi } from 'vitest';
import { WireWriter } from '../../src/net/wire';
import { startServer } from '../../src/server/ssh-server';
import { generateKey, parsePrivateKey, publicHalf } from '../../src/ssh/keys/private-key';
import { loadMlKem } from '../../src/ssh/ssh2/ml-kem';
import {
  MIB,
  needCurrentOpenSsh,
  noise,
  poolFor,
  readAll,
  sandbox,
  startSshd,
  until,
  withHost,
} from '../support';
import { startAsyncSsh } from '../support/other-servers';
import { GROUP_EXCHANGE } from './beside-ssh';

function connect(box, port, config = {}) {
  const client = new ssh2.Client();
  box.cleanups.push(() => client.on('error', () => {}).destroy());
  return client.connect({
    host: '127.0.0.1',
    port,
    username: 'tester',
    privateKey: box.read('home/.ssh/id_ed25519'),
    ...config,
  });
}

test('01: no add-on is asked for', () => {
  expect(readFileSync('dist/daemon.cjs', 'utf8').match(/sshcrypto\.node|require\(.cpu-features/)).toBeNull();
});

test('02: the lists of algorithms are exported', () => {
  expect(ssh2.supported).toMatchObject({
    kex: expect.arrayContaining(['curve25519-sha256']),
    serverHostKey: expect.arrayContaining(['ssh-ed25519']),
    cipher: expect.arrayContaining(['aes128-ctr']),
    hmac: expect.arrayContaining(['hmac-sha2-256']),
  });
});

test.each([
  [['Ciphers aes128-ctr'], { cipher: ['aes256-ctr'] }, { kind: 'none-in-common', what: 'cipher' }],
  [['MaxAuthTries 0'], {}, { kind: 'disconnect' }],
])('03: an error has a kind, with %s', async (config, algorithms, expected) => {
  const { box, sshd } = await withHost({ config });
  expect((await once(connect(box, sshd.port, { algorithms }), 'error'))[0]).toMatchObject(expected);
});

test("04: ML-KEM agrees with OpenSSH's server, through renewed keys, and with its client", async () => {
  needCurrentOpenSsh();
  const box = sandbox();
  box.useOpenSsh(true);
  const only = 'KexAlgorithms mlkem768x25519-sha256';
  (await startSshd(box, { current: true, config: [only, 'RekeyLimit 256K'] })).addHost('web');
  const channel = await (await poolFor(box, { transport: 'ssh2' }).hold({ host: 'web' }).connection()).exec(
    'cat',
  );
  channel.end(noise(8 * MIB));
  expect((await readAll(channel)).equals(noise(8 * MIB))).toBe(true);

  let guests = 0;
  const server = await startServer({
    hostKey: generateKey().text,
    at: { host: '127.0.0.1', port: 0 },
    admits: () => true,
    onGuest: () => guests++,
  });
  box.cleanups.push(server.close);
  const options = [only, 'StrictHostKeyChecking no'].flatMap((option) => ['-o', option]);
  box.start('ssh', [...options, '-N', '-p', `${server.port}`, '127.0.0.1']);
  await until(() => guests === 1);
});

test('04: both sides of ML-KEM get one secret', async () => {
  const kem = await loadMlKem();
  const client = kem.generate();
  const { share, secret } = kem.encapsulate(client.share);
  expect([client.share.length, share.length, ...client.decapsulate(share)]).toEqual([1184, 1088, ...secret]);
});

test('05: a group that is too small is refused', async () => {
  const box = sandbox();
  const { port } = await startAsyncSsh(box, {}, ['--group-bits=1024']);
  expect((await once(connect(box, port), 'error'))[0]).toMatchObject({ kind: 'group-size', bits: 1024 });
});

test('05: the prime of a large group is not tested, which would take a minute', async () => {
  const { box } = await withHost({ config: [GROUP_EXCHANGE, 'Ciphers aes256-ctr'] });
  // It is the one call that tests a prime, and it is quick for a well-known one, so time would not show it.
  const trap = box.write('trap.cjs', "require('crypto').createDiffieHellman = () => process.exit(58);");
  const { ended } = box.launch(['exec', '--transport', 'ssh2', 'web', 'echo in'], {
    env: { NODE_OPTIONS: `--require ${trap}` },
  });
  expect(await ended).toMatchObject({ status: 0, stdout: 'in\n' });
});

test("06: the server's extensions and the session are shown", async () => {
  const { box, sshd } = await withHost();
  const client = connect(box, sshd.port);
  const [extensions] = await once(client, 'extensions');
  expect(extensions.map(({ name }) => name)).toContain('publickey-hostbound@openssh.com');
  expect(box.read(`${sshd.hostKeys[0]}.pub`)).toContain(client.session.hostKey.toString('base64'));
});

test('07: the messages of channels can be taken over', async () => {
  const { box, sshd } = await withHost();
  const client = connect(box, sshd.port);
  await once(client, 'ready');
  const types = [];
  const send = client.takeChannels((payload) => types.push(payload[0]));
  send(new WireWriter().byte(80).bytes('keepalive@openssh.com').byte(1).finish());
  await expect.poll(() => types).toContain(82);
});

test.each([
  ['aes128-gcm@openssh.com', true],
  ['aes128-ctr', false],
  ['chacha20-poly1305@openssh.com', false],
])('08: bulk data is exact with %s, whose input may be reused: %s', async (cipher, copiesInput) => {
  const { box, sshd } = await withHost({}, { options: [`Ciphers ${cipher}`] });
  const client = connect(box, sshd.port, { algorithms: { cipher: [cipher] } });
  await once(client, 'ready');
  expect(client.copiesInput).toBe(copiesInput);
  const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');
  const input = noise(6 * MIB);
  expect(digest((await box.launch(['exec', 'web', 'cat'], { input }).ended).bytes)).toBe(digest(input));
});

test('09: the server names each signature that it takes', async () => {
  const box = sandbox();
  box.key('home/.ssh/id_ed25519');
  const server = await startServer({
    hostKey: generateKey().text,
    at: { host: '127.0.0.1', port: 0 },
    admits: () => true,
    onGuest() {},
  });
  box.cleanups.push(server.close);
  const [[{ algs }]] = await once(connect(box, server.port), 'extensions');
  expect(algs).toEqual(expect.arrayContaining(['ecdsa-sha2-nistp521', 'rsa-sha2-512']));
});

test('10: an Ed25519 key that starts with a zero can be read back', () => {
  const next = () => generateKey();
  let key = next();
  while (key.publicKey.blob.length === 51 && key.publicKey.blob.at(-32) !== 0) key = next();
  expect(publicHalf(parsePrivateKey(key.text)).blob).toEqual(key.publicKey.blob);
});

test('11: the built server outlives a guest that leaves with a session unused', async () => {
  const box = sandbox();
  const key = box.key('home/.ssh/id_ed25519');
  const server = box.launch([
    'serve',
    box.remote,
    '--listen',
    '127.0.0.1:0',
    '--authorized-keys',
    `${key}.pub`,
  ]);
  const [, port] = await until(() => server.stderr.match(/127.0.0.1:(\d+)/));
  for (let guests = 0; guests < 2; guests++) {
    const client = connect(box, Number(port));
    await once(client, 'ready');
    const types = [];
    const send = client.takeChannels((payload) => types.push(payload[0]));
    send(new WireWriter().byte(90).bytes('session').uint32(0).uint32(MIB).uint32(32_768).finish());
    await expect.poll(() => types).toEqual([91]);
    await once(client.end(), 'close');
  }
  expect(server.child.exitCode).toBeNull();
});

test.each([
  ['open', 1],
  ['closing', 0],
])('11: a channel that is %s widens its window %i times', (state, expected) => {
  const channelWindowAdjust = vi.fn();
  windowAdjust({
    outgoing: { state },
    incoming: { window: 0 },
    _client: { _protocol: { channelWindowAdjust } },
  });
  expect(channelWindowAdjust).toHaveBeenCalledTimes(expected);
});

test('12: no two packets get the same padding', () => {
  const cipherInfo = CIPHER_INFO['aes128-gcm@openssh.com'];
  const keys = { cipherKey: Buffer.alloc(16), cipherIV: Buffer.alloc(12) };
  const cipher = createCipher({ outbound: { onWrite() {}, cipherInfo, seqno: 0, ...keys } });
  const paddings = Array.from({ length: 1000 }, () => cipher.allocPacket(15).subarray(20).toString('hex'));
  expect(paddings[0]).toHaveLength(32);
  expect(new Set(paddings).size).toBe(1000);
});

test('13: the host key algorithms that the server offers are shown', async () => {
  const { box, sshd } = await withHost();
  const client = connect(box, sshd.port);
  await once(client, 'handshake');
  expect(client.offeredHostKeyAlgorithms).toEqual(['ssh-ed25519']);
});

test('14: a new key exchange turns compression on', async () => {
  const { box, sshd } = await withHost();
  const client = connect(box, sshd.port);
  await once(client, 'ready');
  client.rekeyWithCompression(['zlib@openssh.com']);
  expect((await once(client, 'handshake'))[0].cs.compress).toBe('zlib@openssh.com');
});

test('14: a packet may unpack to 256 KiB, and no more', () => {
  const unpack = (length) =>
    new ZlibPacketReader().read(deflateSync(Buffer.alloc(length), { finishFlush: constants.Z_SYNC_FLUSH }));
  expect(unpack(256 * 1024).length).toBe(256 * 1024);
  expect(() => unpack(256 * 1024 + 1)).toThrow();
});
