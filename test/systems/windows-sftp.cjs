// Makes OpenSSH's sftp-server answer as its Windows port does: paths start with a drive, and chmod sets only "read-only".
const { spawn } = require('node:child_process');

const [WRITE, SETSTAT, FSETSTAT, DATA] = [6, 9, 10, 103];
const [HAS_SIZE, HAS_OWNER, HAS_MODE] = [1, 2, 4];
// They are of one length, so that a packet can be changed in place.
const [REAL, SHOWN] = ['/tmp/sd-', '/C:/Usd-'];

function eachPacket(from, to, change) {
  let rest = Buffer.alloc(0);
  from.on('end', () => to.end());
  from.on('data', (chunk) => {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= 4 && rest.length >= 4 + rest.readUInt32BE(0)) {
      const packet = rest.subarray(0, 4 + rest.readUInt32BE(0));
      rest = rest.subarray(packet.length);
      to.write([WRITE, DATA].includes(packet[4]) ? packet : change(packet));
    }
  });
}

const respelled = (packet, from, to) => Buffer.from(packet.toString('latin1').replaceAll(from, to), 'latin1');

function withReadOnlyAlone(packet) {
  if (![SETSTAT, FSETSTAT].includes(packet[4])) return packet;
  const flagsAt = 13 + packet.readUInt32BE(9);
  const flags = packet.readUInt32BE(flagsAt);
  const modeAt = flagsAt + 4 + (flags & HAS_SIZE ? 8 : 0) + (flags & HAS_OWNER ? 8 : 0);
  if (flags & HAS_MODE) packet.writeUInt32BE(packet.readUInt32BE(modeAt) & 0o200 ? 0o700 : 0o500, modeAt);
  return packet;
}

const server = spawn(process.argv[2], { stdio: ['pipe', 'pipe', 'inherit'] });
eachPacket(process.stdin, server.stdin, (packet) => withReadOnlyAlone(respelled(packet, SHOWN, REAL)));
eachPacket(server.stdout, process.stdout, (packet) => respelled(packet, REAL, SHOWN));
