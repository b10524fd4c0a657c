<?xml version="1.0" encoding="utf-8"?>
<rss version="2.0">
  <channel>
    <title>Plot Nine</title>
    <link>https://garden.example/</link>
    <description>An allotment diary</description>
    <item>
      <title>New neighbours #otterwatch</title>
      <link>https://garden.example/neighbours</link>
      <pubDate>Thu, 06 Mar 2025 17:00:00 GMT</pubDate>
      <description>If it is "cleaner than at any time in living memory", I shall water the beans with it.</description>
    </item>
    <item>
      <title>Forty of them! #moreplots</title>
      <link>https://garden.example/forty-plots</link>
      <pubDate>Tue, 04 Mar 2025 20:00:00 GMT</pubDate>
      <description><![CDATA[<a href="https://gazette.example/allotments#comments">Good news</a>, and here is
        <a href="http://council.example/plans?id=12&amp;fbclid=x1">the plan</a>.]]></description>
    </item>
  </channel>
</rss>
