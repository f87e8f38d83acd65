-- A state database as beamctl 0.1.0 wrote it. Every later release must open it, so this file never changes.
BEGIN TRANSACTION;
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time REAL NOT NULL, link TEXT NOT NULL, kind TEXT NOT NULL, state TEXT NOT NULL, reason TEXT NOT NULL,
    beam INTEGER, rx_beam INTEGER, rss_db REAL, probes INTEGER, seconds REAL, policy TEXT, loss_db REAL
);
INSERT INTO "events" VALUES(1,1.79782207488019752502e+09,'roof','alignment','tracking','start',7,NULL,-4.32017560908077200574e+01,13,5.85776999969311873428e-04,'hba-adaptive',NULL);
INSERT INTO "events" VALUES(2,1.79782207488019752502e+09,'roof','state','tracking','aligned by a full search',7,NULL,-4.32017560908077200574e+01,NULL,NULL,NULL,NULL);
INSERT INTO "events" VALUES(3,1.79782207488086819653e+09,'blocked','alignment','tracking','start',9,NULL,-4.45444233616284819294e+01,38,1.23552999980347522068e-04,'hba-adaptive',NULL);
INSERT INTO "events" VALUES(4,1.79782207488086819653e+09,'blocked','state','tracking','aligned by a full search',9,NULL,-4.45444233616284819294e+01,NULL,NULL,NULL,NULL);
INSERT INTO "events" VALUES(5,1.79782207488389325147e+09,'deaf','alignment','no_link','start',0,NULL,NULL,6,6.12110000020038569346e-05,'hba-adaptive',NULL);
INSERT INTO "events" VALUES(6,1.79782207488389325147e+09,'deaf','state','no_link','nothing above the noise floor',0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "events" VALUES(7,1.7978220748910522461e+09,'pair','alignment','tracking','start',3,6,-3.77411147160635920263e+01,20,2.68616999960613611619e-04,'hba-adaptive',NULL);
INSERT INTO "events" VALUES(8,1.7978220748910522461e+09,'pair','state','tracking','aligned by a full search',3,6,-3.77411147160635920263e+01,NULL,NULL,NULL,NULL);
INSERT INTO "events" VALUES(9,1.79782207489241647718e+09,'grid','alignment','tracking','start',9,NULL,-4.10813374036989173996e+01,15,5.44561399999565765028e-03,'hba-adaptive',NULL);
INSERT INTO "events" VALUES(10,1.79782207489241647718e+09,'grid','state','tracking','aligned by a full search',9,NULL,-4.10813374036989173996e+01,NULL,NULL,NULL,NULL);
INSERT INTO "events" VALUES(11,1.79782207489288377768e+09,'mât','alignment','tracking','start',7,3,-3.53619541402877857194e+01,21,2.36409999956777028273e-04,'hba-adaptive',NULL);
INSERT INTO "events" VALUES(12,1.79782207489288377768e+09,'mât','state','tracking','aligned by a full search',7,3,-3.53619541402877857194e+01,NULL,NULL,NULL,NULL);
INSERT INTO "events" VALUES(13,1.79782207489375758175e+09,'absent','state','down','cannot open /dev/beamctl/absent: no such port; check that the device is plugged in, and see `beamctl devices` for its name',NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "events" VALUES(14,1.79782207502866101262e+09,'mât','state','pinned','pinned',9,2,-5.94238294170238958704e+01,NULL,NULL,NULL,NULL);
INSERT INTO "events" VALUES(15,1.79782207512909436228e+09,'roof','alignment','tracking','forced',7,NULL,-4.29959153985791289178e+01,11,6.23129999439697712659e-05,'hba-adaptive',NULL);
INSERT INTO "events" VALUES(16,1.79782207586974215503e+09,'blocked','state','degraded','6 dB below the expected level; on a backup path',25,NULL,-5.13997428311374520131e+01,NULL,NULL,NULL,NULL);
INSERT INTO "events" VALUES(17,1797822075.97021,'blocked','alignment','degraded','drop',25,NULL,-5.14434320311846136073e+01,18,1.29341999922871764283e-04,'hba-adaptive',NULL);
INSERT INTO "events" VALUES(18,1.7978220767698454857e+09,'blocked','alignment','degraded','retry',25,NULL,-5.10814030554909521714e+01,16,7.67630000382268917746e-05,'hba-adaptive',NULL);
INSERT INTO "events" VALUES(19,1.79782207686439013481e+09,'roof','audit','tracking','hit',7,NULL,NULL,26,NULL,NULL,0.0);
INSERT INTO "events" VALUES(20,1.7978220768651864529e+09,'pair','audit','tracking','hit',3,6,NULL,44,NULL,NULL,0.0);
CREATE TABLE links (
    name TEXT PRIMARY KEY,
    time REAL NOT NULL, device TEXT NOT NULL, snapshot TEXT, pin_beam INTEGER, pin_rx_beam INTEGER
);
INSERT INTO "links" VALUES('grid',1.79782207714637517928e+09,'sim,beams=4x4','{"version":1,"codebook":735833072,"beam":9,"rx_beam":null,"pinned":false,"sigma_db":2.1159742809672673,"expect_db":-41.86246415269239,"lost":null,"backups":[]}',NULL,NULL);
INSERT INTO "links" VALUES('pair',1.79782207714618086813e+09,'sim,beams=8,rx_beams=8','{"version":1,"codebook":1138130963,"beam":3,"rx_beam":6,"pinned":false,"sigma_db":1.6700539662132865,"expect_db":-33.97763832920865,"lost":null,"backups":[{"beam":3,"rx_beam":1,"rss_db":-46.232081807368274}]}',NULL,NULL);
INSERT INTO "links" VALUES('mât',1.79782207714662027359e+09,'sim,beams=16,rx_beams=4','{"version":1,"codebook":2095835405,"beam":9,"rx_beam":2,"pinned":true,"sigma_db":2.372348140558638,"expect_db":-37.12897830361584,"lost":null,"backups":[{"beam":7,"rx_beam":0,"rss_db":-48.275162458423644}]}',9,2);
INSERT INTO "links" VALUES('deaf',1.79782207714674592017e+09,'sim,beams=4,sensitivity=0','{"version":1,"codebook":3499832087,"beam":0,"rx_beam":null,"pinned":false,"sigma_db":null,"expect_db":null,"lost":null,"backups":[]}',NULL,NULL);
INSERT INTO "links" VALUES('roof',1.79782207714627933507e+09,'sim,beams=16','{"version":1,"codebook":28095880,"beam":7,"rx_beam":null,"pinned":false,"sigma_db":1.5552978084647937,"expect_db":-42.430200817330885,"lost":null,"backups":[{"beam":15,"rx_beam":null,"rss_db":-49.053786830402586},{"beam":11,"rx_beam":null,"rss_db":-63.453440774565294}]}',NULL,NULL);
INSERT INTO "links" VALUES('blocked',1.79782207714656376831e+09,'sim,beams=32,scene=blocked.yaml','{"version":1,"codebook":165288728,"beam":25,"rx_beam":null,"pinned":false,"sigma_db":1.7669746084452291,"expect_db":-52.09481210315052,"lost":{"beam":9,"rx_beam":null,"rss_db":-45.728229757592246},"backups":[{"beam":3,"rx_beam":null,"rss_db":-71.6668641531032},{"beam":9,"rx_beam":null,"rss_db":-74.17582165396551},{"beam":29,"rx_beam":null,"rss_db":-75.48231247875532},{"beam":21,"rx_beam":null,"rss_db":-74.67625690712913}]}',NULL,NULL);
CREATE INDEX events_of_link ON events (link, id);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('events',20);
COMMIT;
PRAGMA user_version = 1;
