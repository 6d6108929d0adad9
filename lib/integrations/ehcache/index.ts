export { fromEhcacheXml } from './from-ehcache-xml.js';
