import { chmodSync, symlinkSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { pack, unpack } from '../../src/files/archive/archive';
import { LocalFileSystem } from '../../src/files/local/local';
import { gunzip } from '../../src/files/reading/chunks';
import { never, noise, sandbox, smallDisk, snapshot } from '../support';

function setUp() {
  const box = sandbox();
  const fs = new LocalFileSystem(box.home);
  const at = (name) => ({ fs, path: Buffer.from(box.path(`remote/${name}`)) });
  return { box, at, unpackIt: (name, into = 'out') => unpack(at(name), at(into).path, never) };
}

test.for(['tar.gz', 'zip'])('a folder comes back from a %s as it was', async (ending) => {
  const { box, at, unpackIt } = setUp();
  box.write('remote/-src/sub/é "$(x)\n', noise(100_000));
  chmodSync(box.write('remote/-src/run', 'x'), 0o755);
  symlinkSync('../run', box.path('remote/-src/sub/link'));
  await pack(at(''), [Buffer.from('-src')], at(`a.${ending}`).path, never);
  await unpackIt(`a.${ending}`);
  expect(snapshot(box.path('remote/out'))).toEqual(snapshot(box.path('remote/-src')));
  expect(box.list('remote')).toEqual(['-src', `a.${ending}`, 'out']);
});

test.for([
  ['a name with ..', "add('../escaped')", 'leads outside'],
  ['an absolute name', "add(sys.argv[2] + '/escaped')", 'leads outside'],
  ['a link to the outside', "add('link', type=t.SYMTYPE, linkname='..')", 'leads outside'],
  ['a file under a link', "add('link', type=t.SYMTYPE, linkname='..'); add('link/escaped')", 'exists'],
  [
    'a link under a link',
    "add('l', type=t.SYMTYPE, linkname='..'); add('l/escaped', type=t.SYMTYPE, linkname='x')",
    'exists',
  ],
  ['a hard link to the outside', "add('hard', type=t.LNKTYPE, linkname='../a.tar')", 'leads outside'],
  ['folders 129 deep', "add('d/' * 129 + 'file')", 'over 128 folders deep'],
  ['a device', "add('null', type=t.CHRTYPE)", 'is a device'],
])('an archive with %s is refused, and leaves nothing', async ([, entries, why]) => {
  const { box, unpackIt } = setUp();
  const program = `import sys, tarfile as t
a = t.open(sys.argv[1], 'w')
def add(name, **more):
    entry = t.TarInfo(name)
    for key in more: setattr(entry, key, more[key])
    a.addfile(entry)
add('fine'); ${entries}; a.close()`;
  box.tool('python3', '-c', program, box.path('remote/a.tar'), box.remote);
  await expect(unpackIt('a.tar')).rejects.toThrow(why);
  expect(box.list('remote')).toEqual(['a.tar']);
});

test('names that a tar holds twice, and a hard link to a symlink, unpack as with tar', async () => {
  const { box, unpackIt } = setUp();
  const script = `mkdir top; echo old >top/file; echo other >top/other; echo was a file >top/changed
    ln -s file top/link; ln -P top/link top/twin; tar -cf a.tar top top/file top/link
    rm top/file top/link top/changed; ln top/other top/file; ln -s other top/link; ln -s other top/changed
    tar -rf a.tar top/other top/file top/link top/changed; mkdir peer; tar -xf a.tar -C peer`;
  box.tool('sh', '-ec', `cd ${box.remote}; ${script}`);
  await unpackIt('a.tar');
  expect(snapshot(box.path('remote/out'))).toEqual(snapshot(box.path('remote/peer/top')));
});

test('a name that a zip cannot hold is named', async () => {
  const { box, at } = setUp();
  writeFileSync(Buffer.from(`${box.folder('remote/top')}/caf\xe9`, 'latin1'), '');
  const packing = pack(at(''), [Buffer.from('top')], at('a.zip').path, never);
  await expect(packing).rejects.toThrow(/top\/caf.+ is not UTF-8/);
  expect(box.list('remote')).toEqual(['top']);
});

test('an archive that is cut short is refused, also between two of its files', async () => {
  const { box, unpackIt } = setUp();
  for (const name of ['a', 'b']) box.write(`home/${name}`, noise(512));
  box.tool('sh', '-c', `tar -cf - a b | head -c 1024 >${box.remote}/a.tar`);
  await expect(unpackIt('a.tar')).rejects.toThrow('cut short');
  expect(box.list('remote')).toEqual(['a.tar']);
});

test('many small files count by the blocks that they take', async () => {
  const { box, unpackIt } = setUp();
  smallDisk(box, 'size=1m');
  for (let index = 0; index < 245; index++) box.write(`home/many/${index}`, 'x');
  box.tool('tar', '-cf', box.path('remote/a.tar'), 'many');
  await expect(unpackIt('a.tar', 'disk/out')).rejects.toThrow('all that there is room for');
  expect(box.list('remote/disk')).toEqual([]);
});

test('a small zip that unpacks into memory without a bound is stopped', async () => {
  const { box, unpackIt } = setUp();
  // Compressing gigabytes would take a minute, so one bzip2 block of 45 MB of zeros is repeated instead.
  const program = `import bz2, sys, zipfile
bits = ''.join(format(byte, '08b') for byte in bz2.compress(bytes(45_000_000)))
block = bits[32:bits.rindex(format(0x177245385090, '048b'))]
stream = bits[:32] + block * 64
with zipfile.ZipFile(sys.argv[1], 'w') as archive:
    archive.writestr('zeros', int(stream, 2).to_bytes(len(stream) // 8, 'big'))
    archive.getinfo('zeros').compress_type = zipfile.ZIP_BZIP2`;
  box.tool('python3', '-c', program, box.path('remote/a.zip'));
  await expect(unpackIt('a.zip')).rejects.toThrow('too much memory');
  expect(box.list('remote')).toEqual(['a.zip']);
});

test('what unpacks without end is stopped', async () => {
  const { box, unpackIt } = setUp();
  smallDisk(box, 'size=4m');
  box.tool('sh', '-c', `truncate -s 20M zeros && tar -czf ${box.remote}/a.tgz zeros`);
  await expect(unpackIt('a.tgz', 'disk/out')).rejects.toThrow('all that there is room for');
  expect(box.list('remote/disk')).toEqual([]);
  const member = gzipSync(Buffer.alloc(1e6));
  async function* endless() {
    for (;;) yield member;
  }
  const drain = async () => {
    for await (const _ of gunzip(endless(), { name: 'log.gz', mostBytes: 5e6 }));
  };
  await expect(drain()).rejects.toThrow('unpack log.gz: it holds more than 5.0 MB');
});

test('a link is judged from the folder that it ends up in, and what is no archive is refused', async () => {
  const { box, unpackIt } = setUp();
  box.write('home/top/Résumé 日本', 'x');
  const make = (command) => box.tool('sh', '-c', `cd ${box.path('home')} && ${command}`);
  make('LC_ALL=C zip -qr ../remote/names.zip top && zip -qr -P secret ../remote/locked.zip top');
  make('ln -s ../top top/out && tar cf ../remote/link.tar top');
  make('(head -c 4096 /dev/zero; echo data) | gzip > ../remote/disk.img.gz');
  await expect(unpackIt('link.tar')).rejects.toThrow('top/out leads outside');
  await expect(unpackIt('disk.img.gz')).rejects.toThrow('not a tar or zip archive');
  await expect(unpackIt('locked.zip')).rejects.toThrow('it has a password');
  await unpackIt('names.zip');
  expect(box.list('remote/out')).toEqual(['Résumé 日本']);
});
