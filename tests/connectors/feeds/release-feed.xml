<rss version="2.0"><channel><title>Entries of every kind that is now read in another way</title>
<item><guid isPermaLink="false">1</guid><title>Mobile address</title><link>https://m.blog.example/1/amp?rss=1</link>
  <pubDate>03 Mar 2025 10:00:00 CET</pubDate><description>One</description></item>
<item><title>No id</title><link>https://blog.example/2?mod=rss</link><pubDate>Di, 04 Mär 2025 10:00:00 +0100</pubDate>
  <description>Two</description></item>
<item><description><![CDATA[Neither id nor address. <a href="https://home.example/">Home</a>
  <a rel="license" href="https://creativecommons.org/licenses/by/4.0/">Licence</a>
  <a href="https://youtu.be/abc?t=4">Video</a> <iframe src="https://www.youtube.com/embed/def"></iframe>
  <p>“A quote that runs on,<br>“over two lines.”</p>]]></description></item>
<item><guid>https://ann.example/4</guid><source url="https://ann.example/feed">Ann</source><pubDate>2025-03-02</pubDate>
  <description>Four</description></item>
<item><guid isPermaLink="false">5</guid><link>https://blog.example/</link><pubDate>soon</pubDate>
  <description>Five</description></item>
</channel></rss>
