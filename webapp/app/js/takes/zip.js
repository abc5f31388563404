// A zip archive without compression.

const CRC_TABLE = Uint32Array.from({ length: 256 }, (_, byte) => {
  let value = byte;
  for (let bit = 0; bit < 8; bit++) value = value & 1 ? 0xedb88320 ^ (value >>> 1) : value >>> 1;
  return value;
});

/** @param {Uint8Array} bytes */
export const crc32 = (bytes) => ~bytes.reduce((crc, byte) => CRC_TABLE[(crc ^ byte) & 255] ^ (crc >>> 8), ~0) >>> 0;

/** @param {number[]} values */
const shorts = (...values) => values.flatMap((value) => [value & 255, (value >>> 8) & 255]);

/** @param {number[]} values */
const longs = (...values) => values.flatMap((value) => shorts(value, value >>> 16));

/**
 * @param {File[]} files Their names are ASCII.
 * @param {string} name
 */
export async function zip(files, name) {
  const now = new Date();
  const time = (now.getHours() << 11) | (now.getMinutes() << 5) | (now.getSeconds() >> 1);
  const date = ((now.getFullYear() - 1980) << 9) | ((now.getMonth() + 1) << 5) | now.getDate();
  const version = 20;
  /** @type {BlobPart[]} */
  const parts = [];
  /** @type {number[]} */
  const directory = [];
  let offset = 0;
  for (const file of files) {
    const path = new TextEncoder().encode(file.name);
    const crc = crc32(new Uint8Array(await file.arrayBuffer()));
    const facts = [
      ...shorts(version, 0, 0, time, date),
      ...longs(crc, file.size, file.size),
      ...shorts(path.length, 0),
    ];
    const header = Uint8Array.from([...longs(0x04034b50), ...facts, ...path]);
    directory.push(
      ...longs(0x02014b50),
      ...shorts(version),
      ...facts,
      ...shorts(0, 0, 0),
      ...longs(0, offset),
      ...path,
    );
    parts.push(header, file);
    offset += header.length + file.size;
  }
  const counts = shorts(0, 0, files.length, files.length);
  const end = [...longs(0x06054b50), ...counts, ...longs(directory.length, offset), ...shorts(0)];
  return new File([...parts, Uint8Array.from([...directory, ...end])], name, { type: "application/zip" });
}
