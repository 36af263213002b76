// Google's Node client at work on the server that BIGTABLE_EMULATOR_HOST names. clients.sh runs it.
'use strict';

const assert = require('node:assert/strict');

assert.match(process.env.BIGTABLE_EMULATOR_HOST ?? '', /^127\.0\.0\.1:\d+$/, 'the client would go to the real service');
assert.equal(process.env.METADATA_SERVER_DETECTION, 'none', 'the client would look for a metadata server');

const {Bigtable} = require('@google-cloud/bigtable');

// lines gives each cell of some rows as "row family:qualifier@timestamp=value".
function lines(rows) {
  return rows.flatMap(row =>
    Object.entries(row.data).flatMap(([family, columns]) =>
      Object.entries(columns).flatMap(([qualifier, cells]) =>
        cells.map(cell => `${row.id} ${family}:${qualifier}@${cell.timestamp}=${cell.value}`))));
}

async function main() {
  const bigtable = new Bigtable({projectId: 'p', metricsEnabled: false});
  const [table] = await bigtable.instance('i').createTable('from-node', {families: ['f', 'g'], splits: [Buffer.from('row-0500')]});
  const at = (milliseconds, value) => ({value, timestamp: new Date(milliseconds)});

  await table.row('ada').save({f: {born: at(1, 'London'), field: at(1, 'poetry')}, g: {note: at(1, 'mathematics')}});
  await table.row('ada').save({f: {field: at(2, 'mathematics')}});
  assert.deepEqual(lines((await table.getRows({keys: ['ada']}))[0]), [
    'ada f:born@1000=London', 'ada f:field@2000=mathematics', 'ada f:field@1000=poetry', 'ada g:note@1000=mathematics',
  ]);
  console.log('node: a write');

  const filter = [{family: 'f'}, {column: {cellLimit: 1}}, {value: /.*(poetry|matics)/}];
  assert.deepEqual(lines((await table.getRows({keys: ['ada', 'nobody'], filter}))[0]), ['ada f:field@2000=mathematics']);
  console.log('node: a filtered read');

  const keys = Array.from({length: 1000}, (_, i) => `row-${String(i).padStart(4, '0')}`);
  await table.insert(keys.map(key => ({key, data: {f: {q: at(3, `value of ${key}`)}}})));
  const scanned = [];
  for await (const row of table.createReadStream({start: 'row-0100', end: 'row-0899'})) {
    scanned.push(row);
  }
  assert.deepEqual(lines(scanned), keys.slice(100, 900).map(key => `${key} f:q@3000=value of ${key}`));
  console.log('node: a scan across two tablets');

  const large = Buffer.alloc(10 << 20, 'a cell that takes several messages ');
  await table.row('large').save({f: {q: at(4, large)}});
  const [[row]] = await table.getRows({keys: ['large'], decode: false});
  assert.ok(large.equals(row.data.f.q[0].value), 'a cell of 10 MiB came back changed');
  console.log('node: a cell of 10 MiB');

  await table.delete();
  await bigtable.close();
}

// A promise that never settles would let Node end with success.
process.exitCode = 1;
main().then(() => { process.exitCode = 0; });
