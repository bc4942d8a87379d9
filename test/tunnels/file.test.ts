import { lstatSync, readFileSync, symlinkSync } from 'node:fs';
import { Duplex, PassThrough } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ProtocolError } from '../../src/net/wire';
import { environmentFor } from '../../src/ssh/environment';
import { TunnelsFile } from '../../src/tunnels/file';
import { readSocksRequest } from '../../src/tunnels/modes/socks';
import { sandbox } from '../support';

const FILE = 'home/.config/sshdeck/tunnels.toml';
const SAMPLE = `# my tunnels
keep_alive = 20

[[tunnels]]
name = "db"   # production
host = "gate"
local = 5432
remote = "db.internal:5432"

# the office
[[tunnels]]
name = "office"
host = "gate"
mode = "subnet"
subnets = [
  "10.0.0.0/8", # [[tunnels]]
]
`;
const open = (box) => new TunnelsFile(environmentFor(box.env));
const listed = async (box) =>
  JSON.parse((await box.sshdeck('tunnel', 'list', '--json')).stdout).map(
    ({ name, host, mode, local, remote }) => [name, host, mode, local, remote].join(' '),
  );

test.each([
  ['as it is', (text) => text],
  ['with CRLF and a byte-order mark', (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`],
])('edits through a symlink touch only their own lines, %s', (_, form) => {
  const box = sandbox();
  symlinkSync(
    box.write('dotfiles/tunnels', form(SAMPLE)),
    `${box.folder('home/.config/sshdeck')}/tunnels.toml`,
  );
  open(box).save({ name: 'pg', group: 'work' }, 'db');
  open(box).save({ name: 'new', host: 'h', mode: 'socks', local: 1080 });
  open(box).remove('office');
  const kept = SAMPLE.replace('"db" ', '"pg" ')
    .replace('5432"\n', '5432"\ngroup = "work"\n')
    .replace(/(?<=office\n)[\s\S]*/, '');
  expect(box.read(FILE)).toBe(
    form(`${kept}\n[[tunnels]]\nname = "new"\nhost = "h"\nmode = "socks"\nlocal = 1080\n`),
  );
  expect(lstatSync(box.path(FILE)).isSymbolicLink()).toBe(true);
});

test('a comment in Latin-1 changes how no other line is read or written', () => {
  const box = sandbox();
  const file = (text) => Buffer.concat([Buffer.from('# caf\xe9\n', 'latin1'), Buffer.from(text)]);
  box.write(FILE, file(SAMPLE.replace('"db"', '"dépôt"')));
  open(box).save({ name: '倉庫' }, 'dépôt');
  expect(readFileSync(box.path(FILE))).toEqual(file(SAMPLE.replace('"db"', '"倉庫"')));
});

test("a socket's path that is too long is not saved, and one that was saved before still opens", async () => {
  const box = sandbox();
  const path = `/${'s'.repeat(103)}`;
  box.write(FILE, SAMPLE.replace('5432\n', `"${path}"\n`));
  expect(await box.sshdeck('tunnel', 'add', 'long', 'gate', '-L', `${path}:db:1`)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('at most 103 bytes'),
  });
  expect(open(box).tunnels.map(({ name }) => name)).toEqual(['db', 'office']);
});

test('UTF-16 from PowerShell reads like UTF-8, and stays UTF-16', () => {
  const box = sandbox();
  box.write(FILE, Buffer.from(`\ufeff${SAMPLE}`, 'utf16le'));
  open(box).remove('db');
  expect([open(box).tunnels.map(({ name }) => name), box.read(FILE).includes('o\0f\0')]).toEqual([
    ['office'],
    true,
  ]);
});

test.each([
  ['local = 5432', 'local = 70000', 'line 7: tunnel "db": local: "70000" is not a port'],
  ['remote =', 'remtoe =', 'line 8: tunnel "db": "remtoe" is not one of'],
  ['"office"', '"db"', 'line 12: tunnel "db": an earlier tunnel has the same name'],
  ['10.0.0.0/8', '10.0.0.0/33', 'line 15: tunnel "office": subnets: "10.0.0.0/33" is not a network'],
])(
  'with %s changed to %s, that tunnel is named with its line and the other still works',
  (from, to, message) => {
    const box = sandbox();
    box.write(FILE, SAMPLE.replace(from, to));
    expect([open(box).tunnels.length, open(box).problems[0].message]).toEqual([
      1,
      expect.stringContaining(message),
    ]);
  },
);

test.each([
  ['[[tunnels]]\nname = “db”\n', 'line 2: .*curly quote'],
  ['tunnels = [{ name = "a", host = "h", local = 1, remote = 2 }]\n', 'edit it by hand'],
])('%j is never overwritten', async (text, message) => {
  const box = sandbox();
  box.write(FILE, text);
  expect(await box.sshdeck('tunnel', 'add', 'x', 'h', '-D', '1080')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(message),
  });
  expect(box.read(FILE)).toBe(text);
});

test("add takes ssh's forms, and remove takes globs", async () => {
  const box = sandbox();
  const forms = [
    ['-L', '80:db:81'],
    ['-L', '*:80:[::1]:81'],
    ['-L', '/a.sock:/b.sock'],
    ['-R', '80:localhost:81'],
    ['-R', '1080'],
    ['-D', '[::1]:1080'],
  ];
  for (const [index, form] of forms.entries())
    await box.sshdeck('tunnel', 'add', `t${index}`, 'me@h', ...form);
  expect(await listed(box)).toEqual([
    't0 me@h local localhost:80 db:81',
    't1 me@h local *:80 [::1]:81',
    't2 me@h local /a.sock /b.sock',
    't3 me@h remote localhost:81 localhost:80',
    't4 me@h socks-remote  localhost:1080',
    't5 me@h socks [::1]:1080 ',
  ]);
  await box.sshdeck('tunnel', 'remove', 't[0-4]');
  expect(await listed(box)).toHaveLength(1);
});

test("import takes boring's, sshuttle's and the ssh config's tunnels, once, and names what it passes over", async () => {
  const box = sandbox();
  box.env.BORING_CONFIG = box.write(
    'boring.toml',
    'keep_alive = 60\n[[tunnels]]\nName = "dev"\nhost = "${DEV:-dev}"\nport = "2200"\nlocal = "9000"\nremote = "localhost:9001"\nmode = "-L"\n',
  );
  box.write(
    'home/.boring.toml',
    '[[tunnels]]\nname = "back"\nhost = "h"\nlocal = "localhost:1"\nremote = 2\nmode = "R"\n',
  );
  box.write(
    'home/.sshuttle/office.conf',
    '# work\r\n10/8\r\n--remote\r\nme:secret@gate:2200\r\n--exclude=10.1.0.0/16\r\n--dns\r\n-N\r\n--python\r\n/opt/py\r\n',
  );
  box.write('home/.ssh/config', 'Host web www\n  LocalForward 8080 localhost:80\n');
  const { stderr } = await box.sshdeck('tunnel', 'import');
  expect(stderr).toMatch(/the password in --remote\n.*--python \/opt\/py\nAdded 4 tunnels/);
  expect(await listed(box)).toEqual([
    'dev dev:2200 local localhost:9000 localhost:9001',
    'back h remote localhost:1 localhost:2',
    'office me@gate:2200 subnet  ',
    'web-8080 web local localhost:8080 localhost:80',
  ]);
  expect(open(box).tunnels[2]).toMatchObject({
    subnets: ['10.0.0.0/8'],
    exclude: ['10.1.0.0/16'],
    dns: true,
    autoNets: true,
  });
  expect([box.read(FILE).includes('keep_alive = 60'), box.read(FILE).includes('secret')]).toEqual([
    true,
    false,
  ]);
  expect((await box.sshdeck('tunnel', 'import')).stderr).toContain('Added 0 tunnels');
});

test.each([
  ['-vr\ngate\n0/0\n-X\nleave.txt', { subnets: ['0.0.0.0/0'], exclude: ['10.1.0.0/16', 'wiki.test:443'] }],
  ['-r gate\n-s take.txt\n-x10.1/16', { subnets: ['10.0.0.0/8:80-90'], exclude: ['10.1.0.0/16'] }],
  ['--remote=gate\n@more.txt\n--auto-n', { subnets: ['192.0.2.0/24'], autoNets: true }],
  ['-r\ngate\n10/8\n-e\nssh -p 2200 -l me', { destination: { host: 'gate', port: 2200, user: 'me' } }],
  ['-r\ngate\n0/0\n-X\nabsent.txt', 'absent.txt: no such file'],
  ['-r\ngate\n0/0\n-x\n10.0.0.0/99', 'is not a network'],
  [`-r\ngate${'\n@more.txt'.repeat(1000)}`, 'more than 1000 times'],
  ['-r\ngate\n0/0\n--user\nme', 'nothing like --user'],
  ['-r\ngate\n0/0\n--only-on-tuesdays', 'may limit the tunnel'],
  ['-r\ngate\n0/0\n-e\nssh -J other', 'into the ssh config'],
])("sshuttle's file number %# is imported no wider than it was, or not at all", async (text, expected) => {
  const box = sandbox();
  box.write('home/.sshuttle/office.conf', `${text}\n`);
  box.write('home/.sshuttle/leave.txt', '# ours\n10.1.0.0/16\n\nwiki.test:443\n');
  box.write('home/.sshuttle/take.txt', '10/8:80-90\n');
  box.write('home/.sshuttle/more.txt', '192.0.2.0/24\n');
  const { stderr } = await box.sshdeck('tunnel', 'import');
  expect(open(box).tunnels, stderr).toMatchObject(typeof expected === 'string' ? [] : [expected]);
  if (typeof expected === 'string') expect(stderr).toContain(expected);
});

test('up on a bad entry gives its own problem, and a limit is named', async () => {
  const box = sandbox();
  const networks = Array.from({ length: 10_001 }, (_, index) => `10.${index >> 8}.${index & 255}.0/24`);
  box.write(
    FILE,
    `${SAMPLE.replace('5432\n', '70000\n')}[[tunnels]]\nname = "p"\nhost = "h"\nmode = "subnet"\nsubnets = ${JSON.stringify(networks)}\n`,
  );
  const { stderr } = await box.sshdeck('tunnel', 'up', 'p');
  expect(stderr).toMatch(/^sshdeck: .*tunnel "p".*10001 networks, and the limit is 10000\n$/);
});

test('edit changes only what its flags name, or opens the editor and checks the result', async () => {
  const box = sandbox();
  box.write(FILE, SAMPLE);
  await box.sshdeck('tunnel', 'edit', 'db', '--local', '6543');
  expect(box.read(FILE)).toBe(SAMPLE.replace('= 5432', '= 6543'));
  expect((await box.sshdeck('tunnel', 'edit', 'db', '--local', '70000')).status).toBe(2);
  await box.sshdeck('tunnel', 'edit', 'db', '-D', '1080');
  expect((await listed(box))[0]).toBe('db gate socks localhost:1080 ');
  box.env.EDITOR = 'sed -i s/1080/0/';
  expect(await box.sshdeck('tunnel', 'edit')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('tunnel "db"'),
  });
});

test('any text survives being saved as a value', () => {
  const box = sandbox();
  fc.assert(
    fc.property(
      fc.string({
        unit: fc.oneof(fc.constantFrom(...'"\'\\#\n[]= '), fc.string({ unit: 'grapheme', maxLength: 1 })),
      }),
      (text) => {
        box.write(FILE, SAMPLE);
        open(box).save({ identity: `x${text.replaceAll('$', '')}` }, 'db');
        open(box).save({ identity: undefined }, 'db');
        expect(box.read(FILE)).toBe(SAMPLE);
      },
    ),
  );
});

test('any bytes, however they are cut up, are a SOCKS request or a refusal', async () => {
  const start = fc.constantFrom(
    [],
    [4, 1],
    [4, 1, 0, 80, 0, 0, 0, 1],
    [5, 1, 0, 5, 1, 0],
    [5, 1, 0, 5, 1, 0, 3],
  );
  const outcome = async (chunks) => {
    const input = new PassThrough({ objectMode: true });
    for (const chunk of chunks) input.write(chunk);
    const stream = Duplex.from({ readable: input.end(), writable: new PassThrough().resume() });
    return readSocksRequest(stream).then(
      ({ target }) => target,
      (error) => expect(error).toBeInstanceOf(ProtocolError) && 'refused',
    );
  };
  await fc.assert(
    fc.asyncProperty(
      start,
      fc.array(fc.oneof(fc.nat(4), fc.nat(255)), { maxLength: 30, size: 'max' }),
      async (prefix, rest) => {
        const bytes = [...prefix, ...rest];
        expect(await outcome(bytes.map((byte) => Buffer.of(byte)))).toEqual(
          await outcome([Buffer.from(bytes)]),
        );
      },
    ),
  );
});
