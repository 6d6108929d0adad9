import { pathToFileURL } from 'node:url';
import { fromEhcacheXml } from 'nestjs-caching/ehcache';
import { file, read, xml } from './support.js';

const declared = (encoding: string, name: string) =>
  `<?xml version="1.0" encoding="${encoding}"?>\r\n${xml(`<cache name="${name}"/>`)}`;
const bytes = (text: string) => Buffer.from(text, 'latin1');
const wide = (text: string) => Buffer.from(text, 'utf16le');

describe('files as people save them', () => {
  it.each([
    ['GBK', bytes(declared('GBK', '\xd3\xc3\xbb\xa7')), '用户'],
    ['Latin-1', bytes(declared('ISO-8859-1', 'caf\xe9\x80')), 'café\x80'],
    ['windows-1252', bytes(declared('windows-1252', '\x80')), '€'],
    ['UTF-16LE', wide(`\ufeff${declared('UTF-16', 'é')}`), 'é'],
    ['UTF-16BE with no mark', wide(declared('UTF-16', 'é')).swap16(), 'é'],
    ['a mark that contradicts the declaration', `\ufeff${declared('GBK', 'é')}`, 'é'],
    ['blank lines first', bytes(`\r\n\n ${declared('ISO-8859-1', '\xe9')}`), 'é'],
    ['UTF-8 comments under a GBK declaration', `${declared('gbk', 'a')}<!-- 默认的-->`, 'a'],
    ['UTF-8 names under a GBK declaration', declared('gbk', '用户'), '用户'],
    ['GBK that would pass for UTF-8', bytes(declared('GBK', '\xc4\xbf\xc2\xbc')), '目录'],
    [
      'GBK comments and text in UTF-8',
      bytes(xml('<!-- "\xd3\xc3 > -->\xbb\xa7<cache name="a"/>')),
      'a',
    ],
    [
      'UTF-8 comments beside GBK names',
      bytes(`${declared('GBK', '\xd3\xc3')}<!--\xe7\x9a\x84-->`),
      '用',
    ],
    ['a DTD', `<!DOCTYPE ehcache SYSTEM "absent.dtd">${xml('<cache name="a&amp;b"/>')}`, 'a&b'],
  ])('reads %s', (_, content, name) => {
    expect(Object.keys(read(content).caches!)).toEqual([name]);
  });

  it('takes a file URL', () => {
    const options = read(xml('<cache name="a"/>'));
    expect(fromEhcacheXml(pathToFileURL(file))).toEqual(options);
  });
});

describe('refusals', () => {
  it.each([
    [xml('<cache name="a"\n eternl="true"/>'), /xml:3:\d+: .*"eternl". Did you mean "eternal"/],
    [xml('<cach name="a"/>'), /xml:2:1: .*Did you mean "cache"/],
    [xml('<cache name="a"/>\n<cache name="a"/>'), /xml:3:1: .*already declared on line 2/],
    [xml('<defaultCache/><defaultCache/>'), /already given/],
    [xml('<cache/>'), /has no name/],
    [xml('<cache name="a" eternal="yes"/>'), /"true" or "false", not "yes"/],
    [xml('<cache name="a" timeToLiveSeconds="1,000"/>'), /whole number/],
    [xml('<cache name="a" maxBytesLocalHeap="5%"/>'), /percentage needs/],
    [xml('<cache name="a" maxBytesLocalHeap="2k"/>', 'maxBytesLocalHeap="1k"'), /need more/],
    [xml('<cache name="${no.such}"/>'), /"NO_SUCH"/],
    [
      xml('<cache name="a" overflowToDisk="true"><persistence strategy="none"/></cache>'),
      /contradicts/,
    ],
    [xml('<cache name="a">'), /xml:2:\d+: the XML is broken/],
    [xml('<cache name=a/>'), /the XML is broken/],
    ['', /empty/],
    ['<beans/>', /root element is "beans"/],
    ['<e:config xmlns:e="http://www.ehcache.org/v3"/>', /xml:1:1: .*Ehcache 3/],
    [`<!DOCTYPE ehcache [<!ENTITY n "a">]>${xml('<cache name="&n;"/>')}`, /never expanded/],
    [`<!DOCTYPE ehcache [<!ENTITY n SYSTEM "part.xml">]>${xml('&n;')}`, /never expanded/],
    [bytes(xml('<cache name="\xe9"/>')), /xml:2:14: .*not valid "UTF-8"/],
    [bytes(xml('<!-- \xe9 --><cache name="a>\xe9"/>')), /xml:2:26: .*not valid "UTF-8"/],
    [declared('EBCDIC', 'a'), /"EBCDIC" is not supported/],
  ])('refuses file %#', (content, message) => {
    expect(() => read(content)).toThrow(message);
    expect(() => read(content)).toThrow(expect.objectContaining({ code: 'INVALID_CONFIG_FILE' }));
  });

  it('names a missing file', () => {
    expect(() => fromEhcacheXml(`${file}.absent`)).toThrow(/absent: the file cannot be read/);
  });

  it('limits the size', () => {
    expect(read(xml('').padEnd(2 ** 20)).caches).toEqual({});
    expect(() => read(xml('').padEnd(2 ** 20 + 1))).toThrow(/larger than 1 MiB/);
  });

  it('limits the depth', () => {
    const nested = (depth: number) =>
      xml(`<sizeOfPolicy>${'<a>'.repeat(depth - 2)}${'</a>'.repeat(depth - 2)}</sizeOfPolicy>`);
    expect(read(nested(32)).caches).toEqual({});
    expect(() => read(nested(33))).toThrow(/more than 32 deep/);
    expect(() => read(nested(50_000))).toThrow(/more than 32 deep/);
  });
});
