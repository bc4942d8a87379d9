// sshdeck is refused wherever ssh is.
import { chmodSync } from 'node:fs';
import { expect, test } from 'vitest';
import { HostKeyError } from '../../src/ssh/errors';
import { answers, PASSWORD, poolFor, sandbox, startSshd, TRANSPORTS } from '../support';
import { startAsyncSsh } from '../support/other-servers';
import {
  certifiedHost,
  certifiedUser,
  FUTURE_KEY,
  GROUP_EXCHANGE,
  host,
  ID,
  KNOWN,
  keyless,
  replaceKnownKey,
  strangerKey,
  tryBoth,
  twoJumps,
  useCurrent,
} from './beside-ssh';

const IS_REFUSED = [
  [
    'a key that is not authorized',
    async (box) => {
      await keyless(box);
      box.key(ID);
    },
    /the login was refused for tester: tried key .*id_ed25519; the server accepts publickey/,
  ],
  [
    'a key that others can read',
    async (box) => {
      await host(box);
      chmodSync(box.path(ID), 0o644);
    },
    /can be read by others/,
  ],
  [
    'a config that others can write',
    async (box) => {
      await host(box);
      chmodSync(box.path('home/.ssh/config'), 0o666);
    },
    /others can change it/,
  ],
  [
    'three wrong passwords',
    async (box) => {
      await keyless(box, { config: ['PasswordAuthentication yes'] });
      answers(box, 'a', 'b', 'c', PASSWORD);
    },
    /tried password; the server accepts publickey, password/,
  ],
  ...['BatchMode yes', 'PasswordAuthentication no', 'PreferredAuthentications publickey'].map((option) => [
    `a password under ${option}`,
    async (box) => {
      await keyless(box, { config: ['PasswordAuthentication yes'] }, [option]);
      answers(box, PASSWORD);
    },
    /refused/,
  ]),
  ...['PubkeyAuthentication no', 'PubkeyAcceptedAlgorithms -ssh-ed25519'].map((option) => [
    `a key under ${option}`,
    (box) => host(box, {}, { options: [option] }),
    /refused/,
  ]),
  [
    'too many keys in the agent',
    async (box) => {
      await host(box, { config: ['MaxAuthTries 2'] });
      await box.startAgent(...[1, 2, 3].map((number) => box.key(`k${number}`)));
    },
    /IdentitiesOnly offers fewer keys/,
  ],
  ['a certificate for another user', (box) => certifiedUser(box, 'somebody'), /the login was refused/],
  ['a certificate for another host', (box) => certifiedHost(box, 'elsewhere'), /Certificate invalid/],
  [
    'a changed key',
    async (box) => replaceKnownKey(box, await host(box)),
    /has changed: the server offers ED25519 SHA256:\S+, but \S+known_hosts line 1 has ED25519 SHA256:/,
  ],
  [
    'a changed key of another type',
    async (box) =>
      replaceKnownKey(box, await host(box, {}, { options: ['StrictHostKeyChecking accept-new'] }), 'ecdsa'),
    /has changed/,
  ],
  [
    'a changed key on a post-quantum server',
    async (box) =>
      replaceKnownKey(box, await host(box, { config: ['KexAlgorithms sntrup761x25519-sha512@openssh.com'] })),
    /has changed: .*SHA256:.* line 1 has ED25519 SHA256:/,
  ],
  [
    'a changed key on a jump host',
    async (box) => replaceKnownKey(box, (await twoJumps(box)).second),
    /connect to web: jump through second: the host key has changed/,
  ],
  [
    'a password for a changed key under StrictHostKeyChecking no',
    async (box) => {
      replaceKnownKey(
        box,
        await keyless(box, { config: ['PasswordAuthentication yes'] }, ['StrictHostKeyChecking no']),
      );
      answers(box, PASSWORD);
    },
    /tried nothing/,
  ],
  [
    'a revoked key',
    async (box) => box.append(KNOWN, `@revoked ${(await host(box)).knownHostsLine().replace(/^\S+/, '*')}`),
    /is revoked in \S+ line 2/,
  ],
  [
    'a known key whose authority is revoked',
    async (box) => {
      await certifiedHost(box, '127.0.0.1');
      const name = box.read(KNOWN).split(' ')[1];
      box.write(KNOWN, `${name} ${box.read('certified.pub')}@revoked * ${box.read('ca.pub')}`);
    },
    /is revoked/,
  ],
  [
    'a jump through a changed key under StrictHostKeyChecking no',
    async (box) => {
      box.append('home/.ssh/config', 'StrictHostKeyChecking no\n');
      replaceKnownKey(box, (await twoJumps(box)).first);
    },
    /the host key of first has changed, so nothing is forwarded/,
  ],
  ...['sessiontype exec', 'command "echo*"'].map((criterion) => [
    `a new key, where Match ${criterion} is strict`,
    async (box) => {
      useCurrent(box);
      box.append('home/.ssh/config', `Match ${criterion}\n  StrictHostKeyChecking yes\n`);
      await host(box, {}, { known: false, options: ['StrictHostKeyChecking accept-new'] });
    },
    /StrictHostKeyChecking is yes/,
  ]),
  ...['sessiontype none', '!sessiontype exec', 'command ""'].map((criterion) => [
    `a new key, where only Match ${criterion} is lax`,
    async (box) => {
      useCurrent(box);
      box.append('home/.ssh/config', `Match ${criterion}\n  StrictHostKeyChecking no\n`);
      await host(box, {}, { known: false });
    },
    /is not known/,
  ]),
  [
    'a key in RevokedHostKeys',
    async (box) =>
      box.write(
        'revoked',
        box.read(
          `${(await host(box, {}, { options: [`RevokedHostKeys ${box.path('revoked')}`] })).hostKeys[0]}.pub`,
        ),
      ),
    /revoked/,
  ],
  [
    'a host key below RequiredRSASize',
    (box) => host(box, { hostKeys: ['rsa'] }, { options: ['RequiredRSASize 4096'] }),
    /shorter than 4096/,
  ],
  [
    'a new key with nobody to ask',
    (box) => host(box, {}, { known: false }),
    /is not known; connect once from a terminal/,
  ],
  [
    'a new key under StrictHostKeyChecking yes',
    async (box) => {
      await host(box, {}, { known: false, options: ['StrictHostKeyChecking yes'] });
      answers(box, 'yes');
    },
    /StrictHostKeyChecking is yes/,
  ],
  [
    'a new key that the user declines',
    async (box) => {
      await host(box, {}, { known: false });
      answers(box, 'no');
    },
    /was not accepted/,
  ],
  [
    'another key for an address that is on record in another spelling',
    async (box) => {
      const options = ['HostName 127.1', 'StrictHostKeyChecking accept-new'];
      replaceKnownKey(box, await host(box, {}, { options }));
    },
    /has changed/,
  ],
  [
    'another key for an IPv6 address that is on record in another spelling',
    async (box) => {
      const sshd = await startSshd(box);
      const options = ['HostName 0:0:0:0:0:0:0:1', 'StrictHostKeyChecking accept-new'];
      const proxy = `require('net').connect(${sshd.port}, '127.0.0.1', function () { process.stdin.pipe(this).pipe(process.stdout) })`;
      sshd.addHost('web', { options: [...options, `ProxyCommand ${process.execPath} -e "${proxy}"`] });
      box.write(KNOWN, sshd.knownHostsLine(sshd.port, strangerKey(box)).replace('127.0.0.1', '::1'));
    },
    /has changed/,
  ],
  [
    'another key where the one on record is named for its signature',
    async (box) => {
      replaceKnownKey(box, await host(box, {}, { options: ['StrictHostKeyChecking accept-new'] }), 'rsa');
      box.write(KNOWN, box.read(KNOWN).replace(' ssh-rsa ', ' rsa-sha2-512 '));
    },
    /has changed/,
  ],
  ...['accept-new', 'no'].map((strictness) => [
    `a new key with nowhere to record it, under ${strictness}`,
    (box) => host(box, {}, { options: ['UserKnownHostsFile none', `StrictHostKeyChecking ${strictness}`] }),
    /UserKnownHostsFile is none/,
  ]),
  [
    'RefuseConnection',
    (box) => host(box, {}, { options: ['RefuseConnection "No longer in use"'] }),
    /line 2: RefuseConnection: No longer in use/,
  ],
  [
    'group exchange on 1,024 bits',
    (box) => startAsyncSsh(box, { options: [GROUP_EXCHANGE] }, ['--group-bits=1024']),
    /a Diffie-Hellman group of 1024 bits/,
  ],
  [
    'a misspelt trust option',
    (box) => host(box, {}, { options: ['StrictHostKeyCheckin yes'] }),
    /Bad configuration option/,
  ],
  ...['ForwardAgnet no', 'Hots lab', 'ProxyJmp gate', 'PasswordAuthentcation no'].map((line) => [
    `the slip "${line}"`,
    (box) => host(box, {}, { options: [line] }),
    /Bad configuration option/,
  ]),
  [
    'a cipher that is off by default',
    (box) => host(box, { config: ['Ciphers aes128-cbc'] }),
    /no matching cipher/,
  ],
  [
    'a ProxyCommand that fails',
    (box) => host(box, {}, { options: ["ProxyCommand sh -c 'echo no route >&2'"] }),
    /ProxyCommand: no route/,
  ],
];

// An older ssh lets the first through, and every ssh the second.
test.for(
  TRANSPORTS.flatMap((transport) => [
    [
      'accept-new',
      'a key of an unknown type is on record',
      transport,
      (line) => line.replace(/ .*/, ` ${FUTURE_KEY}`),
    ],
    ['no', 'the key is revoked', transport, (line) => `@revoked ${line}`],
  ]),
)(
  'under StrictHostKeyChecking %s there is no login if %s, on %s',
  async ([strictness, , transport, change]) => {
    const box = sandbox();
    const sshd = await host(box, {}, { options: [`StrictHostKeyChecking ${strictness}`] });
    const known = box.read(box.write(KNOWN, change(sshd.knownHostsLine())));
    for (const each of [transport, 'auto'])
      await expect(poolFor(box, { transport: each }).hold({ host: 'web' }).connection()).rejects.toThrow(
        HostKeyError,
      );
    expect([sshd.logins, box.read(KNOWN)]).toEqual([0, known]);
  },
);

test.each(IS_REFUSED)('both are refused with %s', async (_, setUp, said) => {
  const { theirs, ours } = await tryBoth(setUp);
  expect(theirs, theirs.stderr).toMatchObject({ status: 255, stdout: '' });
  expect(ours, ours.stderr).toMatchObject({ status: 255, stdout: '' });
  expect(ours.stderr.match(/^sshdeck: connect to web: .*/m)?.[0]).toMatch(said);
});
