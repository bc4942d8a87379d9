// `ssh -G` is the reference throughout.
import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Failure } from '../../src/base/errors';
import { SshConfig } from '../../src/ssh/config/load';
import { formatOptions, OPTION_NAMES } from '../../src/ssh/config/options';
import { MAX_INCLUDE_DEPTH } from '../../src/ssh/config/reader';
import { previewHost, resolveHost } from '../../src/ssh/config/resolve';
import { quoteArgument, splitArguments } from '../../src/ssh/config/syntax';
import { parseDestination } from '../../src/ssh/destination';
import { environmentFor } from '../../src/ssh/environment';
import { needCurrentOpenSsh, openDeck, sandbox } from '../support';

const SAMPLES = 'test/fixtures/ssh-config';
// The default algorithms vary with the version of ssh.
const ALGORITHMS = /algorithms$|^ciphers$|^macs$/;
const KEYWORDS = new Set(OPTION_NAMES.map((name) => name.toLowerCase()));

const load = (box, configFile, settings = {}) =>
  new SshConfig(environmentFor(box.env, { configFile, ...settings }));

/** These are among the default identities of some versions only. */
const CHANGING_DEFAULTS = /^identityfile ~\/.ssh\/id_(dsa|xmss|mldsa44_ed25519)$/;

/** Where versions differ the current one is right, so that is the reference. */
function currentSandbox() {
  needCurrentOpenSsh();
  const box = sandbox();
  box.useOpenSsh(true);
  return box;
}

async function compare(box, file, host = 'web', options = []) {
  box.check('ssh');
  const reference = spawnSync(
    'ssh',
    ['-G', '-F', file, ...options.flatMap((option) => ['-o', option]), host],
    { env: box.env, encoding: 'utf8' },
  );
  expect(reference.status, reference.stderr).toBe(0);
  // ssh takes the local user from the sandbox's password file, which this process does not see.
  const resolved = await resolveHost(load(box, file, { options }), parseDestination(host));
  const isCompared = (line) =>
    KEYWORDS.has(line.split(' ')[0]) &&
    !ALGORITHMS.test(line.split(' ')[0]) &&
    !CHANGING_DEFAULTS.test(line) &&
    (resolved.origins.has('user') || !line.startsWith('user '));
  const ours = formatOptions(resolved.options).map((pair) => pair.join(' '));
  const byKeyword = (a, b) => a.split(' ')[0].localeCompare(b.split(' ')[0]);
  expect(ours.filter(isCompared).sort(byKeyword)).toEqual(
    reference.stdout.split('\n').filter(isCompared).sort(byKeyword),
  );
  return { ours, theirs: reference.stdout.split('\n') };
}

test.each(readdirSync(SAMPLES).filter((name) => name.endsWith('.conf')))(
  '%s resolves as ssh resolves it',
  async (name) => {
    const box = name === 'proxy-none.conf' ? currentSandbox() : sandbox();
    cpSync(`${SAMPLES}/conf.d`, box.path('home/.ssh/conf.d'), { recursive: true });
    await compare(box, `${SAMPLES}/${name}`);
  },
);

test('a Match final counts from a file that is named by host, in a block that does not apply', async () => {
  const box = currentSandbox();
  box.write('home/.ssh/for-db', 'Include then-%h');
  box.write('home/.ssh/then-db', 'Match final');
  const config = box.write('config', 'Host web\nInclude for-%h\nMatch canonical\nPort 7');
  expect((await compare(box, config, 'db')).ours).toContain('port 7');
});

test('any generated config resolves as ssh resolves it', async () => {
  const box = sandbox();
  box.env.PLACE = '/from/env';
  const takes = (text, line) =>
    spawnSync('ssh', ['-G', '-F', box.write('probe', text), 'web'], { env: box.env }).stdout?.includes(line);
  // Lines that this ssh may be too old for.
  const newer = [
    ...(takes('ProxyJump none\nProxyCommand x', 'proxycommand x') ? [['ProxyJump', 'none']] : []),
    ...(takes('User %h', 'user web')
      ? [
          ['User', 'u-%h-%%'],
          ['SetEnv', 'W=%h:%p:${PLACE}'],
        ]
      : []),
  ];
  const newerCriteria = takes('Match tagged ""\nPort 7', 'port 7')
    ? ['tagged ""', 'tagged *', 'tagged=blue', '!command ""', 'command *']
    : [];
  const pick = fc.constantFrom;
  const pattern = pick(
    'web',
    'Web',
    'db',
    'w*',
    '*',
    '?eb',
    '!web',
    '!db',
    '*.example',
    'web.example',
    'web,db',
    '"web"',
    '10.*',
  );
  const list = (item) => fc.array(item, { minLength: 1, maxLength: 3 });
  const names = list(pick('web', 'DB', 'w*', '*', '!web', '*.example', 'alice', '!bob')).map((items) =>
    items.join(','),
  );
  const criterion = fc.oneof(
    fc.tuple(pick('host', '!host', 'originalhost', 'Host'), names).map((pair) => pair.join(' ')),
    pick(
      ...newerCriteria,
      'user alice',
      '!user bob',
      'final',
      'canonical',
      'exec true',
      '!exec true',
      'exec "test %h = web.example"',
      'exec "test %p = 22"',
    ),
  );
  const setting = fc
    .tuple(
      pick('', '  ', '\t'),
      pick(
        ['HostName', '%h.example'],
        ['hostname', 'Other.Example'],
        ['HostName', '10.0.0.1'],
        ['User', 'alice'],
        ['USER', '"bob"'],
        ['User', 'c\\ d'],
        ['Port', '2200'],
        ['Port', '2201 # why'],
        ['IdentityFile', '~/a'],
        ['IdentityFile', "'/b c'"],
        ['ProxyJump', 'j@gate:2,[::1]'],
        ...newer,
        ...(newerCriteria.length > 0 ? [['Tag', 'blue']] : []),
        ['HostName', '0:0::A:1'],
        ['HostName', '127.1'],
        ['ControlMaster', 'auto'],
        ['ControlPersist', '10m'],
        ['ControlPersist', 'yes'],
        ['LogLevel', 'quiet'],
        ['LocalForward', '${PLACE}/s db:1'],
        ['ProxyCommand', 'nc %h "%p" # kept'],
        ['ProxyCommand', 'none'],
        ['ConnectTimeout', '1m3'],
        ['ConnectTimeout', 'none'],
        ['ServerAliveInterval', '2h'],
        ['StrictHostKeyChecking', 'Accept-New'],
        ['StrictHostKeyChecking', 'off'],
        ['Compression', 'yes'],
        ['IdentitiesOnly', 'true'],
        ['RequestTTY', 'yes'],
        ['SendEnv', 'A* B'],
        ['SendEnv', '-A*'],
        ['SetEnv', 'X=1 "Y=a b" X=2'],
        ['SetEnv', 'Z='],
        ['UserKnownHostsFile', '~/k/%h-%p ${PLACE}/%n'],
        ['UserKnownHostsFile', 'none'],
        ['HostKeyAlias', 'Alias'],
        ['LocalForward', '80 [::1]:81'],
        ['LocalForward', '*:82 db:5432'],
        ['RemoteForward', '90'],
        ['RemoteForward', '/a.sock localhost:1'],
        ['DynamicForward', '1080'],
        ['AddKeysToAgent', 'confirm 5m'],
        ['AddKeysToAgent', 'ask'],
        ['ForwardAgent', 'yes'],
        ['IdentityAgent', '~/%k.sock'],
        ['RemoteCommand', 'echo %%%n'],
        ['ChallengeResponseAuthentication', 'no'],
        ['AddressFamily', 'inet'],
        ['ClearAllForwardings', 'yes'],
      ),
      pick(' ', '=', ' = ', '\t'),
    )
    .map(([indent, [keyword, value], separator]) => `${indent}${keyword}${separator}${value}`);
  const line = fc.oneof(
    { weight: 6, arbitrary: setting },
    { weight: 2, arbitrary: list(pattern).map((patterns) => `Host ${patterns.join(' ')}`) },
    { weight: 1, arbitrary: list(criterion).map((criteria) => `Match ${criteria.join(' ')}`) },
    { weight: 1, arbitrary: pick('', '# note', 'Match all') },
  );
  const file = (include) =>
    fc.array(fc.oneof({ weight: 9, arbitrary: line }, { weight: 1, arbitrary: pick(include) }), {
      maxLength: 16,
      size: 'max',
    });
  const given = fc.subarray(['Port=7', 'IdentityFile /first', 'User carol']);
  await fc.assert(
    fc.asyncProperty(
      file(newerCriteria.length > 0 ? 'Include in[cd]* for-%h' : 'Include in[cd]*'),
      file('Include ~/.ssh/deeper absent'),
      file(''),
      pick('web', 'Web', 'db', 'eve@web'),
      given,
      async (top, middle, bottom, host, options) => {
        box.write('home/.ssh/included', middle.join('\n'));
        box.write('home/.ssh/for-web', bottom.toReversed().join('\n'));
        box.write('home/.ssh/deeper', bottom.join('\r\n'));
        await compare(box, box.write('top', top.join('\n')), host, options);
      },
    ),
  );
});

test.each([
  'Ciphers +aes128-cbc',
  'Ciphers -*ctr,chacha*',
  'Ciphers ^aes256-gcm@openssh.com',
  'MACs hmac-sha2-512,hmac-sha1',
  'HostKeyAlgorithms +ssh-rsa',
  'KexAlgorithms curve25519-sha256',
])('%s gives the list that ssh gives', async (line) => {
  const box = currentSandbox();
  const { ours, theirs } = await compare(box, box.write('config', line));
  const find = (lines) => lines.find((text) => text.startsWith(`${line.split(' ')[0].toLowerCase()} `));
  expect(find(ours)).toBe(find(theirs));
});

test.each([
  ['Include conf.%h', 'port 2200'],
  ['HostName db\nInclude conf.%n conf.%h', 'port 2200'],
  ['Match tagged ""\n  Port 2200', 'port 2200'],
  ['Match command ""\n  Port 2200', 'port 2200'],
  ['Match tagged *\n  Port 2200', 'port 22'],
  ['User %h-${WHO}', 'user web-me'],
  ['User bob\nSetEnv A=%r@${WHO}', 'setenv A=bob@me'],
  ['LocalForward ${PORT} localhost:${PORT}', 'localforward 8080 [localhost]:8080'],
  ['LocalForward /tmp/%n.sock db:1', 'localforward /tmp/web.sock [db]:1'],
  ['HostName 0:0:0:0:0:0:0:1', 'hostname ::1'],
  ['HostName 0x7f.1', 'hostname 127.0.0.1'],
  ['ProxyJump gate # the old one', 'proxyjump gate'],
])('%j gives "%s", as in a current ssh', async (text, line) => {
  const box = currentSandbox();
  Object.assign(box.env, { WHO: 'me', PORT: '8080' });
  box.write('home/.ssh/conf.web', 'Port 2200\n');
  expect((await compare(box, box.write('config', text))).ours).toContain(line);
});

test('a port may have the name of a service', async () => {
  const box = sandbox();
  const file = box.write('config', 'Port http\n');
  // Where there is no list of services, ssh does not know the name either.
  if (box.exists('/etc/services')) expect((await compare(box, file)).ours).toContain('port 80');
  else expect(() => previewHost(load(box, file), { host: 'web' })).toThrow('"http" is not a port');
});

test('ProxyJump none leaves room for a ProxyCommand, and id_dsa is no default', () => {
  const box = sandbox();
  const { options } = previewHost(
    load(box, box.write('config', 'ProxyJump none\nProxyJump a\nProxyCommand b\n')),
    { host: 'web' },
  );
  expect(options).toMatchObject({ proxyJump: [], proxyCommand: 'b' });
  expect(options.identityFile.join()).not.toContain('id_dsa');
});

test('a typed user has no tokens, and a user from a variable is no shell text', () => {
  const box = sandbox();
  box.env.WHO = 'a;b';
  const config = load(box, box.write('config', 'User ${WHO}\n'));
  expect(previewHost(config, { host: 'web', user: 'a%hb' }).options.user).toBe('a%hb');
  expect(() => previewHost(config, { host: 'web' })).toThrow('not a valid user name');
});

test("systemd's names for this machine are not listed, and an administrator's hosts are", async () => {
  const box = sandbox();
  box.write('etc/ssh_config', 'Host .host machine/.host\n  User root\nHost unix/* vsock/*\nHost office\n');
  expect(JSON.parse((await box.sshdeck('hosts', '--json')).stdout).map(({ name }) => name)).toEqual([
    'office',
  ]);
  box.write('etc/ssh_config', 'Host .host machine/.host\n  User root\n');
  expect(await (await openDeck(box)).sees('There are no hosts')).toBe(true);
});

test('a canonical name is looked up, and the config is read again for it', async () => {
  const box = sandbox();
  const file = box.write('config', 'CanonicalizeHostname yes\nMatch canonical host web\n  Port 2200\n');
  expect((await compare(box, file)).ours).toContain('port 2200');
});

test.each([
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['a byte-order mark', (text) => `\ufeff${text}`],
  ['UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['a Latin-1 comment', (text) => Buffer.from(`# caf\xe9\n${text}`, 'latin1')],
])('a config with %s reads like a clean one', (_, change) => {
  const box = sandbox();
  const config = load(box, box.write('config', change('Host web\n\tPort 2200\n')));
  expect(previewHost(config, { host: 'web' }).options.port).toBe(2200);
});

test('listing hosts runs no Match exec, and using one does', async () => {
  const box = sandbox();
  box.write(
    'home/.ssh/config',
    `Host web *.wild !no db\nInclude more\nMatch exec "touch ${box.path('ran')}"\n  Port 2200\n`,
  );
  box.write('home/.ssh/more', 'Host inner web\n');
  const listed = JSON.parse((await box.sshdeck('hosts', '--json')).stdout);
  expect(listed.map(({ name }) => name)).toEqual(['web', 'db', 'inner']);
  expect(box.exists('ran')).toBe(false);
  expect((await box.sshdeck('config', 'web')).stdout).toContain('\nport 2200\n');
  expect(box.exists('ran')).toBe(true);
});

test("an unknown keyword in the system's config is passed over, unless it may restrict trust", () => {
  const box = sandbox();
  box.write('etc/ssh_config', 'Include ssh_config.d/*.conf\n');
  box.write('etc/ssh_config.d/new.conf', 'ShinyFeature yes\nHost strict\n  RequireHostAttestation yes\n');
  const config = load(box, undefined, {
    paths: { ...environmentFor(box.env).paths, systemSsh: box.path('etc') },
  });
  expect(previewHost(config, { host: 'web' })).toMatchObject({
    needsOpenSsh: undefined,
    warnings: [expect.stringContaining('shinyfeature')],
  });
  expect(previewHost(config, { host: 'strict' }).needsOpenSsh).toContain('line 3');
});

test.each([
  ['Host web\n  Port many\n', 'line 2: port: "many" is not a port'],
  ['Host "web\n', 'line 1: host: a " is never closed'],
  ['Match colour red\n', '"colour" is not a known criterion'],
  ['IdentityAgent ${UNSET}\n', '${UNSET} is not set'],
  ['Include /PATH %h\n', `more than ${MAX_INCLUDE_DEPTH} deep`],
  ['Include /PATH\n', `more than ${MAX_INCLUDE_DEPTH} deep`],
])('%j is refused with its line', (text, message) => {
  const box = sandbox();
  const file = box.write('config', text.replace('/PATH', box.path('config')));
  expect(() => previewHost(load(box, file), { host: 'web' })).toThrow(message);
});

test('no text makes the config reader do anything but work or explain', () => {
  const box = sandbox();
  const piece = fc.constantFrom(
    ...OPTION_NAMES,
    'Host',
    'Match',
    'exec',
    'localnetwork',
    '\n',
    '\n',
    ' ',
    ' ',
    '"',
    '\\',
    '%',
    '${',
    '}',
    '=',
    '*',
    '!',
    ',',
    ':',
    '[',
    '~',
    '9',
    '#',
    '\xa0',
  );
  fc.assert(
    fc.property(fc.array(fc.oneof(piece, fc.string()), { maxLength: 30 }), (pieces) => {
      try {
        expect(previewHost(load(box, box.write('config', pieces.join(''))), { host: 'web' }).name).toBe(
          'web',
        );
      } catch (error) {
        expect(error).toBeInstanceOf(Failure);
      }
    }),
  );
});

test('any word survives quoting', () => {
  fc.assert(
    fc.property(
      fc.array(fc.string()),
      (words) => void expect(splitArguments(words.map(quoteArgument).join(' '))).toEqual(words),
    ),
  );
});
